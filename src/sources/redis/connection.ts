import type { Socket } from 'node:net';
import { maskSecrets } from '../../model/secret-text.js';
import { truncate } from '../../util/text.js';

/*
 * A tenant chooses the server, so its replies are read here under limits, and not by a client library. A library also
 * reconnects and follows redirects by itself, past the outbound policy.
 */

export type Command = (string | number)[];
export type Reply = string | number | null | ErrorReply | Reply[];

const MOST_BYTES = 64 * 1024 * 1024;
const MOST_VALUES = 1_000_000;
const MOST_DEPTH = 8;
/** Only this much of a text is kept, since the long ones are jobs' payloads. */
const LONGEST_TEXT = 4096;

/** An error reply, as Redis words it. */
interface ErrorReply {
  error: string;
}

export class Refusal extends Error {
  /** @param said As Redis worded it, and not to be shown. */
  constructor(
    message: string,
    readonly said: string,
  ) {
    super(message);
  }
}

/** It says nothing of what was sent, which may be another service's. */
export function notRedis(): Error {
  return new Error("the answer is not Redis's");
}

export function countIn(reply: Reply | undefined): number {
  if (typeof reply !== 'number' || reply < 0) throw notRedis();
  return reply;
}

export function listIn(reply: Reply | undefined): Reply[] {
  if (!Array.isArray(reply)) throw notRedis();
  return reply;
}

function encode(command: Command): string {
  const words = command.map((word) => `$${Buffer.byteLength(String(word))}\r\n${word}\r\n`);
  return `*${command.length}\r\n${words.join('')}`;
}

/** Names a command and its key. The arguments of AUTH are secret. */
function nameOf([name, ...args]: Command): string {
  return name === 'AUTH' ? name : [name, ...args.slice(0, name === 'XINFO' ? 2 : 1)].join(' ');
}

function errorIn(reply: Reply | undefined): string | undefined {
  return typeof reply === 'object' && reply !== null && !Array.isArray(reply) ? reply.error : undefined;
}

/** Speaks RESP2, one batch of commands at a time. */
export class Connection {
  bytesRead = 0;
  private valuesRead = 0;
  private unread: Buffer = Buffer.alloc(0);
  private readonly chunks: AsyncIterator<Buffer>;

  /** @param password Kept out of errors, in which a server may repeat a command. */
  constructor(
    private readonly socket: Socket,
    private readonly password = '',
  ) {
    this.chunks = socket[Symbol.asyncIterator]();
  }

  /** A command that is refused has an `ErrorReply`. */
  async attempt(...commands: Command[]): Promise<Reply[]> {
    this.socket.write(commands.map(encode).join(''));
    const replies: Reply[] = [];
    while (replies.length < commands.length) replies.push(await this.reply(0));
    return replies;
  }

  /** It throws a `Refusal` for the first command that is refused. */
  async run(...commands: Command[]): Promise<Reply[]> {
    return this.checked(commands, await this.attempt(...commands));
  }

  /** As `run`, at one instant, so that a job which moves between two keys is counted once. */
  async atomically(...commands: Command[]): Promise<Reply[]> {
    if (commands.length === 1) return this.run(...commands);
    return this.checked(commands, listIn((await this.run(['MULTI'], ...commands, ['EXEC'])).at(-1)));
  }

  private checked(commands: Command[], replies: Reply[]): Reply[] {
    if (replies.length !== commands.length) throw notRedis();
    for (const [at, command] of commands.entries()) {
      const said = errorIn(replies[at]);
      if (said === undefined) continue;
      // To mask a password such as "wrong" in this well-known text would give it away.
      const cause = said.startsWith('WRONGPASS')
        ? 'WRONGPASS, the user or password is wrong'
        : truncate(maskSecrets(said, [this.password]), 200);
      throw new Refusal(`${nameOf(command)} was refused: ${cause}`, said);
    }
    return replies;
  }

  private async reply(depth: number): Promise<Reply> {
    if (++this.valuesRead > MOST_VALUES) throw new Error(`the answer has more than ${MOST_VALUES} values`);
    const line = await this.line();
    const [type, rest] = [line[0], line.slice(1)];
    if (type === '+') return rest;
    if (type === '-') return { error: rest };
    if (!/^-?\d{1,19}$/.test(rest) || depth > MOST_DEPTH) throw notRedis();
    const number = Number(rest);
    if (type === ':') return number;
    if (type === '$') return number < 0 ? null : this.text(number);
    if (type !== '*') throw notRedis();
    if (number < 0) return null;
    const items: Reply[] = [];
    while (items.length < number) items.push(await this.reply(depth + 1));
    return items;
  }

  private async line(): Promise<string> {
    for (;;) {
      const end = this.unread.indexOf('\r\n');
      if ((end < 0 ? this.unread.length : end) > LONGEST_TEXT) throw notRedis();
      if (end >= 0) return this.take(end + 2).toString('utf8', 0, end);
      await this.receive();
    }
  }

  private async text(length: number): Promise<string> {
    const kept = Math.min(length, LONGEST_TEXT);
    while (this.unread.length < kept) await this.receive();
    const text = this.take(kept).toString();
    for (let left = length - kept + 2; left > 0; left -= this.take(left).length)
      if (this.unread.length === 0) await this.receive();
    return text;
  }

  private take(most: number): Buffer {
    const taken = this.unread.subarray(0, most);
    this.unread = this.unread.subarray(taken.length);
    return taken;
  }

  private async receive(): Promise<void> {
    const { done, value } = await this.chunks.next();
    if (done) throw new Error('the connection was closed before the answer was whole');
    this.bytesRead += value.length;
    if (this.bytesRead > MOST_BYTES) throw new Error(`the answer is larger than ${MOST_BYTES} bytes`);
    this.unread = this.unread.length === 0 ? value : Buffer.concat([this.unread, value]);
  }
}
