import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { tempDir } from './basics.js';
import { Answer, startStandIn } from './stand-in.js';

/* The part of a Docker engine that the driver uses, written from the Engine API's description. It runs nothing. */

function refuse(status: number, message: string): never {
  throw new Answer(status, { message });
}

function frame(text: string, stream: number) {
  const header = Buffer.from([stream, 0, 0, 0, 0, 0, 0, 0]);
  header.writeUInt32BE(Buffer.byteLength(text), 4);
  return Buffer.concat([header, Buffer.from(text)]);
}

function inspection({ id, name, config, status, exitCode, health, ports }) {
  const running = status === 'running';
  return {
    Id: id,
    Name: `/${name}`,
    Config: { Hostname: id.slice(0, 12), Image: config.Image, Env: config.Env, Labels: config.Labels },
    State: {
      Status: status,
      Running: running,
      ExitCode: exitCode,
      OOMKilled: false,
      ...(health && { Health: { Status: health, Log: [{ Output: 'no answer\n' }] } }),
    },
    NetworkSettings: { Ports: running ? ports : {}, Networks: { bridge: { IPAddress: running ? '172.17.0.2' : '' } } },
  };
}

function summary({ id, name, status, exitCode, health }) {
  const up = `Up 5 seconds${health ? ` (${health})` : ''}`;
  return {
    Id: id,
    Names: [`/${name}`],
    State: status,
    Status:
      { running: up, paused: 'Up 5 seconds (Paused)', exited: `Exited (${exitCode}) 1 second ago` }[status] ??
      'Created',
  };
}

/** On a socket in a temporary folder, or with `tls` on loopback, where it insists on a client certificate. */
export async function startEngine({ tls = false, versions = [44, 52] } = {}) {
  const state = {
    containers: [],
    images: [],
    /** By reference. Each may have a `password`, or an `error` that comes part-way through its pull. */
    registry: { 'shop/web:latest': {} },
    created: 0,
    nextPort: 32_768,
    onStart: (_container): unknown => undefined,
  };
  const tagged = (image: string) => (/[:@][^/]*$/.test(image) ? image : `${image}:latest`);

  const pull = ({ query: { fromImage, tag }, headers }) => {
    if (!tag) refuse(500, 'this would pull every tag');
    const reference = `${fromImage}${tag.startsWith('sha256:') ? '@' : ':'}${tag}`;
    const auth = headers['x-registry-auth'] ?? '';
    const given =
      auth && auth.length % 4 === 0 && !/[+/]/.test(auth) ? JSON.parse(Buffer.from(auth, 'base64url').toString()) : {};
    const image = state.registry[reference];
    if (!image || image.password !== given.password) refuse(404, `pull access denied for ${fromImage}`);
    if (!image.error) state.images.push(reference);
    const last = image.error
      ? { errorDetail: { message: image.error }, error: image.error }
      : { status: 'Downloaded newer image' };
    return [{ status: `Pulling from ${fromImage}` }, last].map((line) => `${JSON.stringify(line)}\r\n`).join('');
  };

  const create = ({ query: { name }, body: config, headers }) => {
    if (headers['content-type'] !== 'application/json') refuse(400, 'unsupported Content-Type');
    if (!/^\/?[a-zA-Z0-9][a-zA-Z0-9_.-]+$/.test(name)) refuse(400, 'invalid container name');
    if (!state.images.includes(tagged(config.Image))) refuse(404, `No such image: ${config.Image}`);
    if (['Interval', 'Timeout', 'StartPeriod'].some((key) => config.Healthcheck?.[key] < 1e6))
      refuse(400, 'a health check time is under 1ms');
    if (state.containers.some((other) => other.name === name))
      refuse(409, `the container name "/${name}" is already in use`);
    const id = randomBytes(32).toString('hex');
    state.containers.push({ id, name, config, status: 'created', exitCode: 0, output: [] });
    state.created++;
    return new Answer(201, { Id: id, Warnings: [] });
  };

  const start = (container) => {
    if (container.status === 'running') return new Answer(304);
    const { HostConfig, ExposedPorts, Healthcheck } = container.config;
    const published = (port) =>
      HostConfig.PortBindings?.[port]?.map(({ HostIp }) => ({
        HostIp: HostIp || '0.0.0.0',
        HostPort: String(state.nextPort++),
      })) ?? null;
    const ports = Object.fromEntries(Object.keys(ExposedPorts).map((port) => [port, published(port)]));
    state.onStart(Object.assign(container, { status: 'running', ports, health: Healthcheck && 'healthy' }));
    return new Answer(204);
  };

  const onContainer = (action: string, container, query) => {
    if (action === 'GET /json') return inspection(container);
    if (action === 'POST /start') return start(container);
    if (action === 'GET /logs') {
      if (query.stdout !== 'true' && query.stderr !== 'true') refuse(400, 'you must choose at least one stream');
      return Buffer.concat(container.output.map((text, index) => frame(text, 1 + (index % 2))));
    }
    if (action === 'POST /stop') {
      if (!/^\d+$/.test(query.t)) refuse(400, 't is not a whole number');
      if (container.status !== 'running') return new Answer(304);
      container.status = 'exited';
    } else if (action === 'POST /kill') {
      Object.assign(container, { status: 'exited', exitCode: 137 });
    } else if (action === 'DELETE ') {
      if (container.status === 'running' && query.force !== 'true') refuse(409, 'the container is running');
      state.containers.splice(state.containers.indexOf(container), 1);
    } else refuse(404, 'page not found');
    return new Answer(204);
  };

  const handle = (request) => {
    const { method, query } = request;
    if (request.path === '/_ping') return new Answer(200, 'OK', { 'api-version': `1.${versions[1]}` });
    const [, minor, path] = /^\/v1\.(\d+)(\/.*)$/.exec(request.path) ?? [];
    if (!(minor >= versions[0] && minor <= versions[1])) refuse(400, `client version 1.${minor} is not supported`);
    const route = `${method} ${path}`;
    if (route === 'POST /images/create') return pull(request);
    if (route === 'POST /containers/create') return create(request);
    if (route === 'GET /containers/json') {
      const labels = JSON.parse(query.filters).label.map((label) => label.split('='));
      return state.containers
        .filter(
          ({ status, config }) =>
            (query.all === 'true' || status === 'running') &&
            labels.every(([key, value]) => config.Labels[key] === value),
        )
        .map(summary);
    }
    const [, image] = /^GET \/images\/(.+)\/json$/.exec(route) ?? [];
    if (image)
      return state.images.includes(tagged(image)) ? { Id: 'sha256:1' } : refuse(404, `No such image: ${image}`);
    const [, key, action = ''] = /^\/containers\/([^/]+)(\/\w+)?$/.exec(path) ?? refuse(404, 'page not found');
    const container =
      state.containers.find(({ id, name }) => id === key || name === key) ?? refuse(404, `No such container: ${key}`);
    return onContainer(`${method} ${action}`, container, query);
  };

  const socket = tls ? undefined : join(tempDir(), 'engine.sock');
  const standIn = await startStandIn(handle, { socket, tls: tls ? { rejectUnauthorized: true } : undefined });
  return Object.assign(standIn, {
    state,
    handle,
    host: socket ? `unix://${socket}` : standIn.url.replace('https', 'tcp'),
  });
}
