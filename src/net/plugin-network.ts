import type { OutboundPolicy } from './outbound.js';

/** How a plug-in reaches a server within the outbound policy. */
export interface Network {
  /** The IP address to connect to for a host, IPv4 first. It throws where the policy refuses the host. */
  resolve(host: string): Promise<string>;
  /** One HTTP exchange, by default a GET. Redirects are not followed, and any status is returned. */
  request(request: {
    url: string;
    method?: string;
    headers?: Record<string, string>;
    body?: string;
  }): Promise<{ status: number; headers: Record<string, string | string[] | undefined>; text: string }>;
}

/** @internal */
export function networkFor(outbound: OutboundPolicy, signal: AbortSignal, timeout: number): Network {
  return {
    async resolve(host) {
      const found = await outbound.resolve(host.replace(/^\[|\]$/g, ''));
      const first = found.find(({ family }) => family === 4) ?? found[0];
      if (!first) throw new Error(`${host} has no address`);
      return first.address;
    },
    async request({ url, method = 'GET', headers, body }) {
      const reply = await outbound.send({ url, method, headers, body, timeout, signal });
      return { status: reply.status, headers: reply.headers, text: reply.text };
    },
  };
}
