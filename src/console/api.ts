import { useCallback, useEffect, useRef, useState } from 'preact/hooks';
import { messageOf, type Problem } from '../util/errors.js';
import { currentPlace } from './place.js';

export class ApiError extends Error {
  /** @param status 0 where the server did not answer. */
  constructor(
    readonly status: number,
    message: string,
    readonly problems: Problem[] = [],
  ) {
    super(message);
  }
}

interface Sending {
  json?: object;
  yaml?: string;
  headers?: Record<string, string>;
  signal?: AbortSignal;
}

/** Fires `ended` when the server no longer knows the session, and `changed` after each change that was made, or that was found. */
export const apiEvents = new EventTarget();

const TIMEOUT_MS = 60_000;

export function withQuery(path: string, query: Record<string, string | number | string[] | undefined>): string {
  const pairs = Object.entries(query).flatMap(([key, value]) =>
    [value ?? []].flat().flatMap((each) => (each === '' ? [] : [[key, String(each)]])),
  );
  return pairs.length > 0 ? `${path}?${new URLSearchParams(pairs)}` : path;
}

export function pathOf(...parts: string[]): string {
  return parts.map((part) => `/${encodeURIComponent(part)}`).join('');
}

/** The address is relative, so that a proxy may serve Tidemark under a path. */
export async function request<Reply>(method: string, path: string, sending: Sending = {}): Promise<Reply> {
  const { json, yaml, signal } = sending;
  const { tenant } = currentPlace();
  const headers = {
    'x-tidemark-console': '1',
    'content-type': yaml === undefined ? 'application/json' : 'application/yaml',
    tenant: encodeURIComponent(tenant),
    ...sending.headers,
  };
  const reply = await fetch(`api/v3.1${path}`, {
    method,
    headers,
    body: yaml ?? JSON.stringify(json),
    cache: 'no-store',
    signal: AbortSignal.any([AbortSignal.timeout(TIMEOUT_MS), ...(signal ? [signal] : [])]),
  }).catch(() => {
    throw new ApiError(0, 'the server does not answer');
  });
  const body = await reply.json().catch(() => undefined);
  if (reply.status === 401 && !sending.headers?.authorization) apiEvents.dispatchEvent(new Event('ended'));
  if (reply.status === 412) apiEvents.dispatchEvent(new Event('changed'));
  if (!reply.ok || body === undefined)
    throw new ApiError(
      reply.status,
      body?.message ?? `the server's answer (${reply.status}) cannot be read`,
      body?.problems,
    );
  if (method !== 'GET' && !path.startsWith('/session')) apiEvents.dispatchEvent(new Event('changed'));
  return body;
}

export interface Polled<Reply> {
  data: Reply | undefined;
  error: ApiError | undefined;
}

/**
 * Reads `path` every `seconds` while the tab is shown, and at once after a change or when `version` differs.
 * The last answer stays through an outage, and while a new query loads.
 */
export function usePoll<Reply>(path: string | undefined, seconds: number, version?: unknown): Polled<Reply> {
  const [state, setState] = useState<Polled<Reply>>({ data: undefined, error: undefined });
  useEffect(() => {
    if (path === undefined) return;
    let round = new AbortController();
    let timer: number | undefined;
    const stop = (): void => {
      round.abort();
      clearTimeout(timer);
    };
    const load = async (): Promise<void> => {
      stop();
      round = new AbortController();
      const { signal } = round;
      try {
        const data = await request<Reply>('GET', path, { signal });
        if (!signal.aborted) setState({ data, error: undefined });
      } catch (thrown) {
        const error = thrown as ApiError;
        const refused = error.status >= 400 && error.status < 500;
        if (!signal.aborted) setState(({ data }) => ({ data: refused ? undefined : data, error }));
      }
      if (!signal.aborted) timer = window.setTimeout(loadIfShown, seconds * 1000);
    };
    const loadIfShown = (): void => void (document.hidden || load());
    void load();
    document.addEventListener('visibilitychange', loadIfShown);
    apiEvents.addEventListener('changed', load);
    return () => {
      stop();
      document.removeEventListener('visibilitychange', loadIfShown);
      apiEvents.removeEventListener('changed', load);
    };
  }, [path, seconds, version]);
  return state;
}

export interface Action {
  busy: boolean;
  error: ApiError | undefined;
  /** Does nothing while the last one runs, so that a double click is one request. */
  run(work: () => Promise<void>): void;
}

export function useAction(): Action {
  const [state, setState] = useState<Omit<Action, 'run'>>({ busy: false, error: undefined });
  const running = useRef(false);
  const run = useCallback(async (work: () => Promise<void>): Promise<void> => {
    if (running.current) return;
    running.current = true;
    setState({ busy: true, error: undefined });
    const error = await work().then(
      () => undefined,
      (thrown: unknown) => (thrown instanceof ApiError ? thrown : new ApiError(0, messageOf(thrown))),
    );
    running.current = false;
    setState({ busy: false, error });
  }, []);
  return { ...state, run };
}
