import { shop } from './documents.js';
import { startTestServer } from './server.js';
import { Answer, startStandIn } from './stand-in.js';

/** A webhook's target that knows its true count. `answer` is asked after a POST is applied, and `refuse` before. */
export async function startFleet(count = 0) {
  const fleet = {
    count,
    /** Each POST, as `from>to`. */
    calls: [],
    reads: 0,
    answer: (_body): unknown => undefined,
    refuse: (_body): unknown => undefined,
    status: (): unknown => ({ count: fleet.count }),
  };
  const { url } = await startStandIn(async ({ method, body }) => {
    if (method === 'GET') {
      fleet.reads++;
      return fleet.status();
    }
    fleet.calls.push(`${body.from}>${body.to}`);
    const refusal = fleet.refuse(body);
    if (refusal) return refusal;
    fleet.count = body.to;
    return (await fleet.answer(body)) ?? {};
  });
  return Object.assign(fleet, { url });
}

export const BROKEN = new Answer(500, 'oops');

/** `shop`, whose `web` has 2 of 1..12. It has no retries and no policies unless they are given. */
export function shopOn(driver, { node = {}, ...rest } = {}) {
  const instances = { initial: 2, min: 1, max: 12 };
  return shop({ policies: null, node: { instances, driver, retries: 0, retry_interval: 0, ...node }, ...rest });
}

export function webhookOn({ url }, interval?: number) {
  return { type: 'webhook', url, ...(interval && { status_url: url, status_interval: interval }) };
}

/** @param interval Gives the target a status. Its first poll is over when this returns. */
export async function installed({ interval = undefined, ...options } = {}) {
  const [fleet, server] = [await startFleet(), await startTestServer()];
  await server.apply(shopOn(webhookOn(fleet, interval), options));
  if (interval) {
    const { reads } = fleet;
    await server.tickUntil(() => fleet.reads > reads);
  }
  fleet.calls.length = 0;
  return { fleet, server };
}

export async function uncertainty(server) {
  return (await server.list('nodes', 'deployment_id=shop&id=web'))[0].uncertain;
}

/** The types of the warning events, but for retries. */
export async function warnings(server) {
  return (await server.eventTypes('level=warning')).filter((type) => type !== 'task_rescheduled');
}
