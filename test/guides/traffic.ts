import { Agent, get } from 'node:http';
import { setTimeout as delay } from 'node:timers/promises';
import { onTestFinished } from 'vitest';

/** Quick and slow requests, over kept-alive and new connections. None is tried again. `stop` gives those that failed. */
export function sendTraffic(url: string) {
  const agent = new Agent({ keepAlive: true });
  const failures: string[] = [];
  const ask = (path: string, keptAlive: boolean) =>
    new Promise<string>((resolve, reject) =>
      get(new URL(path, url), { agent: keptAlive && agent }, (response) => {
        if (response.statusCode !== 200) reject(new Error(`status ${response.statusCode}`));
        response.toArray().then((pieces) => resolve(pieces.join('').trim()), reject);
      }).on('error', reject),
    );
  let stopping = false;
  const client = async (path: string, keptAlive: boolean) => {
    while (!stopping) {
      await ask(path, keptAlive).then(
        (answer) => traffic.answers.add(answer) && traffic.served++,
        (error) => failures.push(`${path}: ${error.message}`),
      );
      await delay(10);
    }
  };
  const paths = [...Array(2).fill('/'), ...Array(12).fill('/slow')];
  const clients = paths.flatMap((path) => [client(path, true), client(path, false)]);
  const stop = async () => {
    stopping = true;
    await Promise.all(clients);
    agent.destroy();
    return failures;
  };
  const traffic = { answers: new Set<string>(), served: 0, stop };
  onTestFinished(async () => void (await stop()));
  return traffic;
}
