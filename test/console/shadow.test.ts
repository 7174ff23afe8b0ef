import { expect, test } from 'vitest';
import { until } from '../support/basics.js';
import { startTestServer } from '../support/server.js';
import { shopOn, startFleet, webhookOn } from '../support/webhook-fleet.js';
import { openConsole } from './browser.js';

test('a shadow shows both counts, has no controls that write, and is taken over by a button', async (context) => {
  const [fleet, server] = [await startFleet(2), await startTestServer()];
  const policies = { cpu: { type: 'target', metric: 'cpu', target: 50, window: 2 } };
  await server.apply(shopOn(webhookOn(fleet, 1), { policies }), 'shadow=true');
  await server.run(12, { a: 100, b: 100 });
  const { page, logIn, see, button, panel, follow } = await openConsole(context, server.url);
  await logIn();
  await see('Shadow has 4');
  await follow('shop');
  await see("readings come from the real fleet's size", panel('Shadow'));
  const rows = await panel('Shadow').locator('tbody tr').allInnerTexts();
  expect(rows.join()).toMatch(/^Present scaler\s2\s0\.0\d,Shadow\s4\s0\.0\d$/);
  expect([await button('Set instances').count(), await button('Pin').count()]).toEqual([0, 0]);
  const chart = page.getByRole('slider', { name: 'Time in the chart of Instances' });
  await chart.press('End');
  await until(async () => /real 2, shadow 4, .*2 → 4/.test(await chart.getAttribute('aria-valuetext')));

  await button('Take over').click();
  await button('Take over', page.getByRole('dialog')).click();
  await button('Set instances').waitFor();
  expect([await panel('Shadow').count(), fleet.calls]).toEqual([0, []]);
});
