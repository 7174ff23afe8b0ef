import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { onTestFinished, vi } from 'vitest';
import { listen } from '../../src/net/listen.js';
import { ROOT, tempDir } from '../support/basics.js';

/* Speaks AWS's protocols to the real SDK, on loopback. It allows only what the manual's IAM policy allows. */

const POLICY = JSON.parse(/```json\n(.*?)```/s.exec(readFileSync(join(ROOT, 'docs/aws.md'), 'utf8'))[1]);
const ALLOWED = ['sts:AssumeRole', ...POLICY.Statement.flatMap(({ Action }) => Action)];

export class Fault {
  constructor(
    readonly code: string,
    readonly message = 'it was refused',
    readonly status = 400,
  ) {}
}

/** From `intercept`: the call is carried out, and its connection is then cut. */
export const LOST = Symbol('lost');

function xml(value, item = 'member'): string {
  if (Array.isArray(value)) return value.map((each) => `<${item}>${xml(each, item)}</${item}>`).join('');
  if (value instanceof Date) return value.toISOString();
  if (typeof value !== 'object') return String(value).replaceAll('&', '&amp;').replaceAll('<', '&lt;');
  return Object.entries(value)
    .map(([key, each]) => (each === undefined ? '' : `<${key}>${xml(each, item)}</${key}>`))
    .join('');
}

function encode({ service, action, isJson }, answer): string {
  if (answer instanceof Fault) {
    const error = { Code: answer.code, Message: answer.message };
    if (isJson) return JSON.stringify({ __type: answer.code, message: answer.message });
    return xml(service === 'ec2' ? { Response: { Errors: { Error: error } } } : { ErrorResponse: { Error: error } });
  }
  if (isJson) return JSON.stringify(answer);
  if (service === 'ec2') return xml({ [`${action}Response`]: answer }, 'item');
  return xml({ [`${action}Response`]: { [`${action}Result`]: answer } });
}

/** Whatever a test gets wrong, the SDK finds no credentials of this machine's. */
export function hideOwnCredentials() {
  for (const name of Object.keys(process.env)) if (name.startsWith('AWS_')) vi.stubEnv(name, undefined);
  vi.stubEnv('HOME', tempDir());
  vi.stubEnv('AWS_EC2_METADATA_DISABLED', 'true');
  onTestFinished(() => void vi.unstubAllEnvs());
}

/** `intercept` may answer in a handler's place, with a Fault, LOST, or text for a page that is not AWS's. */
export async function startAws(handlers) {
  hideOwnCredentials();
  const server = createServer(async (request, response) => {
    const text = Buffer.concat(await request.toArray()).toString();
    const { authorization, 'x-amz-target': target, 'x-amz-security-token': token } = request.headers;
    const [, key, signedFor] = /Credential=([^/]*)\/\d+\/eu-west-1\/(\w+)/.exec(authorization);
    const input = target ? JSON.parse(text) : Object.fromEntries(new URLSearchParams(text));
    const service = signedFor === 'monitoring' ? 'cloudwatch' : signedFor;
    const call = { service, action: target?.split('.')[1] ?? input.Action, isJson: !!target, input, key, token };
    aws.calls.push(call);
    const given = ALLOWED.includes(`${service}:${call.action}`) ? await aws.intercept(call) : new Fault('AccessDenied');
    if (typeof given === 'string') return response.end(given);
    const answer = given && given !== LOST ? given : handlers[call.action](input);
    if (given === LOST) return response.destroy();
    response.writeHead(answer instanceof Fault ? answer.status : 200, { 'x-amzn-requestid': 'request-1' });
    response.end(encode(call, answer));
  });
  const endpoint = `http://127.0.0.1:${await listen(server, '127.0.0.1', 0)}`;
  const aws = {
    access: { region: 'eu-west-1', endpoint, access_key_id: 'FAKEKEY', secret_access_key: 'fake-secret' },
    calls: [],
    intercept: (_call): unknown => undefined,
    inputs: (action) => aws.calls.filter((call) => call.action === action).map(({ input }) => input),
    /** Answers the next calls of an action so, one each. */
    next(action, ...answers) {
      aws.intercept = (call) => (call.action === action ? answers.shift() : undefined);
    },
  };
  onTestFinished(() => {
    server.closeAllConnections();
    server.close();
  });
  return aws;
}
