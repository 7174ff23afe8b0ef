import { randomUUID } from 'node:crypto';
import ssh2, { type Client, type ClientChannel, type ServerHostKeyAlgorithm } from 'ssh2';
import { FatalDriverError } from '../../../drivers/driver.js';
import { messageOf } from '../../../util/errors.js';
import { ConnectionLost } from '../machine.js';
import { hostKeys } from './host-keys.js';

export interface SshTarget {
  host: string;
  /** The host's address, as the outbound policy passed it. */
  address?: string;
  port: number;
  user: string;
  privateKey: string | undefined;
  passphrase: string | undefined;
  password: string | undefined;
  hostKeys: string[];
  knownHostsFile: string;
}

export interface Result {
  status: number;
  output: Buffer;
}

const CONNECT_MS = 20_000;
const KEEPALIVE_MS = 10_000;
const MOST_REPLY_BYTES = 16 * 2 ** 20;
const ALGORITHMS: ServerHostKeyAlgorithm[] = [
  'ssh-ed25519',
  'ecdsa-sha2-nistp256',
  'ecdsa-sha2-nistp384',
  'ecdsa-sha2-nistp521',
  'rsa-sha2-512',
  'rsa-sha2-256',
  'ssh-rsa',
];

/** One SSH connection, with a shell kept open on it so that a command costs a round trip and no login. */
export class Connection {
  /** Called when a command in the open shell writes to descriptor 4, and when the connection is lost. */
  onNotice: () => void = () => undefined;
  private readonly mark = `\n${randomUUID()} `;
  private readonly waiting: ((result: Result) => void)[] = [];
  private readonly failures = new Set<(error: Error) => void>();
  private received = Buffer.alloc(0);
  private shell: ClientChannel | undefined;
  private lost: Error | undefined;

  private constructor(
    private readonly client: Client,
    readonly name: string,
  ) {
    client.on('error', (error) => this.lose(messageOf(error))).on('close', () => this.lose('the connection closed'));
  }

  static async open(target: SshTarget, signal: AbortSignal): Promise<Connection> {
    const { host, port, user, privateKey, passphrase, password } = target;
    const keys = await hostKeys(host, port, target.hostKeys, target.knownHostsFile);
    const unknown = (algorithm: string): number =>
      Number(!keys.types.includes(algorithm.replace(/^rsa-.*/, 'ssh-rsa')));
    const client = new ssh2.Client();
    const connection = new Connection(client, `${user}@${host}:${port}`);
    const abort = (): void => connection.lose(signal.reason as Error);
    signal.addEventListener('abort', abort);
    try {
      await connection.unlessLost<void>((resolve) => {
        client
          .on('ready', resolve)
          .on('keyboard-interactive', (_name, _text, _language, prompts, finish) =>
            finish(prompts.map(() => password ?? '')),
          );
        try {
          client.connect({
            ...{ host: target.address ?? host, port, username: user, privateKey, passphrase, password },
            tryKeyboard: password !== undefined,
            readyTimeout: CONNECT_MS,
            keepaliveInterval: KEEPALIVE_MS,
            algorithms: { serverHostKey: ALGORITHMS.toSorted((a, b) => unknown(a) - unknown(b)) },
            hostVerifier: (key: Buffer) => {
              const objection = keys.objection(key);
              if (objection) connection.lost ??= new FatalDriverError(objection);
              return !objection;
            },
          });
          client.setNoDelay(true);
        } catch (error) {
          connection.lose(new FatalDriverError(`the key for ${connection.name} cannot be used: ${messageOf(error)}`));
        }
      });
      const shell = await connection.channel('exec /bin/sh');
      shell.write('exec 4>&2\n');
      connection.shell = shell;
      shell
        .on('data', (data: Buffer) => connection.receive(data))
        .on('close', () => connection.lose('the shell ended'));
      shell.stderr.on('data', () => connection.onNotice());
      // Whatever the login scripts printed comes with this answer.
      await connection.run(':');
      return connection;
    } finally {
      signal.removeEventListener('abort', abort);
    }
  }

  /** Runs shell text in the open shell. Its errors are part of the output. */
  run(text: string): Promise<Result> {
    return this.unlessLost((resolve) => {
      this.waiting.push(resolve);
      this.shell?.write(`{ ${text}\n} </dev/null 2>&1; printf '%s%03d' '${this.mark}' $?\n`);
    });
  }

  /** Runs a command in a session of its own, which sshd makes a process group. */
  async runApart(command: string, input: Buffer | string): Promise<Result> {
    const channel = await this.channel(command);
    return this.unlessLost((resolve) => {
      let output = Buffer.alloc(0);
      for (const stream of [channel, channel.stderr]) {
        stream.on('data', (data: Buffer) => {
          output = Buffer.concat([output, data]).subarray(-1000);
        });
      }
      channel.on('close', (status: number | null | undefined) =>
        typeof status === 'number' ? resolve({ status, output }) : this.lose('a command ended without a status'),
      );
      channel.end(input);
    });
  }

  close(): void {
    this.shell?.end();
    this.client.end();
  }

  private channel(command: string): Promise<ClientChannel> {
    return this.unlessLost((resolve) => {
      try {
        this.client.exec(command, (error, channel) =>
          error
            ? this.lose(messageOf(error))
            : resolve(channel.on('error', (cause: Error) => this.lose(cause.message))),
        );
      } catch (error) {
        this.lose(messageOf(error));
      }
    });
  }

  private unlessLost<T>(work: (resolve: (value: T) => void) => void): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.lost) return reject(this.lost);
      this.failures.add(reject);
      work((value) => {
        this.failures.delete(reject);
        resolve(value);
      });
    });
  }

  private lose(cause: Error | string): void {
    this.lost ??= typeof cause === 'string' ? new ConnectionLost(`ssh ${this.name}: ${cause}`) : cause;
    for (const fail of this.failures) fail(this.lost);
    this.failures.clear();
    this.client.destroy();
    this.onNotice();
  }

  private receive(data: Buffer): void {
    this.received = Buffer.concat([this.received, data]);
    for (;;) {
      const at = this.received.indexOf(this.mark);
      const end = at + this.mark.length + 3;
      if (at < 0 || end > this.received.length) break;
      this.waiting.shift()?.({
        status: Number(this.received.toString('latin1', end - 3, end)),
        output: this.received.subarray(0, at),
      });
      this.received = this.received.subarray(end);
    }
    if (this.received.length > MOST_REPLY_BYTES) this.lose('the host sends more than was asked for');
  }
}
