import { expect, test } from 'vitest';
import { secondsUntil } from '../../src/api/expiration.js';

const NOW = Date.parse('2027-01-31T10:00:00Z') / 1000;

test.each([
  ['+10min', '2027-01-31T10:10'],
  ['+2 weeks', '2027-02-14T10:00'],
  ['+1day+10minutes +1 h', '2027-02-01T11:10'],
  ['+1mo', '2027-03-03T10:00'],
  ['+11months+1y', '2028-12-31T10:00'],
  ['18:30', '2027-01-31T18:30'],
  ['2027-2-1 9:05', '2027-02-01T09:05'],
  ['2027-02-01T12:00:00.000+02:00', '2027-02-01T10:00'],
])('%s is %s', (text, expected) => {
  expect(NOW + secondsUntil(text, NOW)).toBe(Date.parse(`${expected}Z`) / 1000);
});

test.each([
  ['+1', 'is not a time'],
  ['+1day+soon', 'is not a time'],
  ['2027-02-30 10:00', 'is not a time'],
  ['1900000000', 'is not a time'],
  ['9:00', 'is not after the present'],
  ['+999999999y', 'is too far ahead'],
])('%s is refused', (text, cause) => {
  expect(() => secondsUntil(text, NOW)).toThrow(cause);
});
