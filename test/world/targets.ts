import { waitFor } from './time.js';

/* The three faces that a fleet shows to Tidemark: a webhook, Kubernetes' API, and an instance driver. */

export function webhook(world, { method, body }) {
  const { fleet, scenario } = world;
  if (method === 'POST') return write(world, JSON.parse(body), () => ({ status: 204 }));
  if (world.fault('status_fails')) return { status: 503 };
  if (!world.server?.isExecuting()) world.doubt = undefined;
  const names = (ready: boolean) =>
    fleet.machines.filter((each) => each.up && each.ready === ready).map(({ name }) => name);
  const lists = scenario.listed && { ready: names(true), ...(scenario.listsUnready && { unready: names(false) }) };
  return { status: 200, body: { count: fleet.count, ...lists } };
}

export function kubernetes(world, { method, url, body }) {
  const { fleet } = world;
  const scale = () => ({
    status: 200,
    body: {
      kind: 'Scale',
      metadata: { name: 'web', namespace: 'default', resourceVersion: String(world.version) },
      spec: fleet.count > 0 ? { replicas: fleet.count } : {},
      status: { replicas: fleet.machines.length, selector: 'app=web' },
    },
  });
  if (method === 'PUT') {
    const { metadata, spec } = JSON.parse(body);
    const outdated = (metadata.resourceVersion ?? String(world.version)) !== String(world.version);
    return outdated ? { status: 409 } : write(world, { to: spec.replicas }, scale);
  }
  if (world.fault('status_fails')) return { status: 503 };
  if (url.endsWith('/scale')) return scale();
  if (world.fault('pods_forbidden')) return { status: 403 };
  return { status: 200, body: { metadata: {}, items: fleet.machines.map((machine) => podOf(world, machine)) } };
}

function podOf({ scenario: { epoch }, time }, machine) {
  const { name, up, ready, orderedAt } = machine;
  if (machine.pod?.ready !== ready || machine.pod.up !== up) {
    const date = (at: number) => new Date((epoch + Math.floor(at)) * 1000).toISOString().replace('.000', '');
    const conditions = [{ type: 'Ready', status: ready ? 'True' : 'False', lastTransitionTime: date(time.now) }];
    const status = up ? { phase: 'Running', startTime: date(orderedAt), conditions } : { phase: 'Pending' };
    machine.pod = { ready, up, item: { metadata: { name, creationTimestamp: date(orderedAt) }, status } };
  }
  return machine.pod.item;
}

function write(world, { to: count, ...choice }, answer) {
  const refusal = world.fault('writes_fail');
  const { doubt, fleet } = world;
  const before = fleet.count;
  if (!refusal) world.act(() => world.fleet.resize(count, choice));
  const failure = refusal ?? world.fault('answers_lost');
  world.doubt = failure ? Math.max(doubt ?? before, count) : undefined;
  if (!failure) return answer();
  world.noteRefusal(`the target ${refusal ? 'refuses' : 'takes'} a count of ${count}, and answers ${failure.how}`);
  return failure.how === 'timeout' ? 'timeout' : { status: 503 };
}

/** Every operation is safe to repeat, as a driver's must be. */
export function instanceDriver(world, process) {
  const { fleet } = world;
  const find = ({ instance }) => [...fleet.machines, ...fleet.draining].find(({ name }) => name === instance.instance);
  const fail = (cause: string) => {
    world.noteRefusal(cause);
    throw new Error(cause);
  };
  const untilCalled = (machine, hook: string, { signal }) =>
    waitFor((wake) => Object.assign(machine, { [hook]: () => process.after(0, wake) }), signal);
  const change = (name: string, apply) => async (context) => {
    await waitFor((wake) => process.after(world.scenario.latency, wake), context.signal);
    const what = `${name} of ${context.instance.instance}`;
    const machine = find(context);
    const removes = machine?.up && name !== 'create';
    if (world.fault('writes_fail') || (removes && name === 'stop' && world.fault('refuses_stop', machine))) {
      if (removes) machine.refusedAt = world.time.now;
      if (machine && name !== 'create') machine.lastTry = { at: world.time.now, by: context.executionId };
      fail(`${what} is refused`);
    }
    world.act(() => apply(machine, context), context.executionId);
    if (removes) fleet.phantoms.set(machine.name, machine);
    if (machine?.draining) await untilCalled(machine, 'onGone', context);
    if (!world.fault('answers_lost')) return void fleet.phantoms.delete(context.instance.instance);
    fail(`${what} is done, and fails`);
  };
  const create = change('create', (machine, { instance, executionId }) => {
    if (machine) return machine.madeBy === executionId || world.judge.madeTwice(machine);
    if (fleet.count >= world.fault('quota')?.most) fail(`the quota has no room for ${instance.instance}`);
    Object.assign(fleet.add(instance.instance), { madeBy: executionId, unstarted: true });
  });
  const start = async (context) => {
    const machine = find(context);
    machine.unstarted = false;
    if (machine.up) return;
    await untilCalled(machine, 'onUp', context).catch((error) => {
      machine.givenUp = !process.dead && world.server !== undefined;
      world.noteRefusal(`the wait for ${machine.name} is given up`);
      throw error;
    });
  };
  const remove = change('delete', (machine, { executionId }) => {
    world.removals.deleted(machine, world.executions.get(executionId));
    if (machine) fleet.remove(machine);
  });
  const stop = change('stop', (machine) => {
    if (machine?.job) fleet.drain(machine);
    else if (machine) fleet.remove(machine);
  });
  return { kind: 'instances', operations: { create, start, ...(world.scenario.stops && { stop }), delete: remove } };
}
