import { kubernetes, webhook } from './targets.js';
import { waitFor } from './time.js';

function metricsServer(world) {
  const { via, metric, silentWhenIdle } = world.scenario.signal;
  const failure = world.fault('query_fails');
  if (failure) return failure.how === '503' ? { status: 503 } : failure.how;
  const partial = world.fault('query_partial');
  const value = world.truth.nodeValue * (partial?.share ?? 1);
  const empty = Number.isNaN(value) || (value === 0 && (silentWhenIdle || partial));
  const time = world.scenario.epoch + world.time.now;
  if (via === 'prometheus') {
    const data = { resultType: 'vector', result: empty ? [] : [{ metric: {}, value: [time, String(value)] }] };
    return { status: 200, body: { status: 'success', data, ...(partial && { warnings: ['remote read failed'] }) } };
  }
  const series = [{ name: metric, columns: ['time', 'last'], values: [[Math.round(time * 1000), value]] }];
  const result = { statement_id: 0, ...(!empty && { series }), ...(partial && { partial: true }) };
  return { status: 200, body: { results: [result] } };
}

/** Stands in for every request that the server makes. No socket is opened. */
export function outboundOf(world, process) {
  const pause = (seconds: number, signal) => waitFor((wake) => process.after(seconds, wake), signal);
  return {
    async send(request) {
      const { url, signal, timeout } = request;
      const { latency } = world.scenario;
      if (latency > 0) await pause(latency, signal);
      signal?.throwIfAborted();
      const isQuery = url.startsWith('http://metrics.test');
      const answer = (isQuery ? metricsServer : url.startsWith('https://cluster.test') ? kubernetes : webhook)(
        world,
        request,
      );
      if (answer === 'timeout') await pause(timeout - latency, signal);
      if (isQuery) world.truth.noteQuery(answer);
      if (typeof answer === 'string')
        throw new Error(answer === 'timeout' ? `no answer in ${timeout} s` : 'ECONNREFUSED');
      const text = answer.body ? JSON.stringify(answer.body) : '';
      return { status: answer.status, headers: {}, text, bytes: isQuery ? Buffer.from(text) : undefined };
    },
  };
}
