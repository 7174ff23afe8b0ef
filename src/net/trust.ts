import type { SecureContextOptions } from 'node:tls';

/**
 * The TLS options that trust these PEM certificates in place of the system's. Each ends a chain, as it does for kubectl
 * and curl. Left alone, OpenSSL goes on past an intermediate authority, and fails for lack of its root.
 */
export function trusting(ca: string | undefined): Pick<SecureContextOptions, 'ca' | 'allowPartialTrustChain'> {
  return ca === undefined ? {} : { ca, allowPartialTrustChain: true };
}
