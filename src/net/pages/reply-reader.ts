/** Node's own limit. Here it covers interim replies too, and each chunk's line or the trailers by themselves. */
const MOST_HEAD_BYTES = 16 * 1024;
const LINE_FEED = 10;
const NO_BYTES = Buffer.alloc(0);

const STATUS_LINE = /^HTTP\/1\.([01]) (\d{3})(?: [^\r]*)?$/;
const TOKEN = /[!#$%&'*+.^`|~\w-]+/.source;
const QUOTED = /"(?:[\t !#-[\]-~\x80-\xff]|\\[\t -~\x80-\xff])*"/.source;
const FIELD = new RegExp(String.raw`^${TOKEN}:[\t -~\x80-\xff]*$`);
const CHUNK_SIZE = new RegExp(`^[0-9a-fA-F]+(?:;${TOKEN}(?:=(?:${TOKEN}|${QUOTED}))?)*$`);

type Expected = 'status' | 'field' | 'body' | 'chunk size' | 'chunk' | 'chunk end' | 'trailer' | 'nothing';

/** It never quotes the reply, which may be from a service that the reader of the message has no right to see. */
function malformed(cause: string): Error {
  return new Error(`the answer is not valid HTTP: ${cause}`);
}

/** Reads the reply to a GET as its bytes arrive, and keeps its status and body. It throws at whatever is ambiguous. */
export class ReplyReader {
  status = 0;
  /** Whether the connection may carry another request, once the reply is whole. */
  keepsAlive = false;
  private expected: Expected = 'status';
  /** The beginning of a line whose end has not come. */
  private line = '';
  private headBytes = 0;
  private contentLength: number | undefined;
  private encoding: string | undefined;
  /** Of the body or the chunk. Infinite where only the end of the connection ends it. */
  private left = 0;
  private kept = NO_BYTES;
  private size = 0;

  constructor(private readonly mostBytes: number) {}

  get bytes(): Buffer {
    return this.size === this.kept.length ? this.kept : this.kept.subarray(0, this.size);
  }

  /** Whether the end of the connection would now be the end of the reply, and would not cut it short. */
  get endsAtClose(): boolean {
    return this.left === Number.POSITIVE_INFINITY;
  }

  /** Copies what it needs of the first `length` bytes. True once the reply is whole. */
  read(input: Buffer, length: number): boolean {
    let at = 0;
    while (at < length && this.expected !== 'nothing')
      at = this.left > 0 ? this.readBody(input, at, length) : this.readLine(input, at, length);
    if (at < length) this.keepsAlive = false;
    return this.expected === 'nothing';
  }

  private readBody(input: Buffer, from: number, length: number): number {
    const count = Math.min(this.left, length - from);
    const size = this.size + count;
    if (size > this.mostBytes) throw new Error(`the answer is larger than ${this.mostBytes} bytes`);
    // Memory follows what has come, not what was announced.
    if (size > this.kept.length) {
      const larger = Buffer.allocUnsafe(Math.min(Math.max(size, 2 * this.size), this.contentLength ?? this.mostBytes));
      this.kept.copy(larger, 0, 0, this.size);
      this.kept = larger;
    }
    input.copy(this.kept, this.size, from, from + count);
    this.size = size;
    this.left -= count;
    if (this.left === 0) this.expected = this.expected === 'chunk' ? 'chunk end' : 'nothing';
    return from + count;
  }

  private readLine(input: Buffer, from: number, length: number): number {
    let end = from;
    while (end < length && input[end++] !== LINE_FEED);
    this.headBytes += end - from;
    if (this.headBytes > MOST_HEAD_BYTES) throw malformed(`its headers are larger than ${MOST_HEAD_BYTES} bytes`);
    const line = this.line + input.toString('latin1', from, end);
    const isWhole = input[end - 1] === LINE_FEED;
    this.line = isWhole ? '' : line;
    if (!isWhole) return end;
    if (!line.endsWith('\r\n')) throw malformed('a line does not end in CR LF');
    this.takeLine(line.slice(0, -2));
    return end;
  }

  private takeLine(line: string): void {
    if (this.expected === 'chunk size') this.takeChunkSize(line);
    else if (this.expected === 'chunk end') {
      if (line !== '') throw malformed('a chunk is longer than its size');
      this.expected = 'chunk size';
    } else if (this.expected === 'status') {
      if (line !== '') this.takeStatus(line);
    } else if (line !== '') {
      if (!FIELD.test(line)) throw malformed('a header cannot be read');
      if (this.expected === 'field') this.takeField(line);
    } else if (this.expected === 'field') this.beginBody();
    else this.expected = 'nothing';
  }

  private takeStatus(line: string): void {
    const found = STATUS_LINE.exec(line);
    if (!found) throw malformed('it does not begin with a status line');
    this.keepsAlive = found[1] === '1';
    this.status = Number(found[2]);
    this.contentLength = this.encoding = undefined;
    this.expected = 'field';
  }

  private takeField(line: string): void {
    const colon = line.indexOf(':');
    const name = line.slice(0, colon).toLowerCase();
    const value = line.slice(colon + 1);
    if (name === 'content-length') {
      if (this.contentLength !== undefined || !/^[ \t]*\d{1,19}[ \t]*$/.test(value))
        throw malformed('its Content-Length is not one number');
      this.contentLength = Number(value);
    } else if (name === 'transfer-encoding') this.encoding = value;
    else if (name === 'connection' && /close/i.test(value)) this.keepsAlive = false;
  }

  private beginBody(): void {
    const { status, encoding, contentLength } = this;
    if (encoding !== undefined && contentLength !== undefined)
      throw malformed('it has both Content-Length and Transfer-Encoding');
    if (status === 101) throw malformed('it switches protocols unasked');
    if (status >= 100 && status < 200) this.expected = 'status';
    else if (status === 204 || status === 304 || contentLength === 0) this.expected = 'nothing';
    else if (encoding && /(?:^|,)[ \t]*chunked[ \t]*$/i.test(encoding)) {
      this.expected = 'chunk size';
      this.headBytes = 0;
    } else {
      this.expected = 'body';
      this.left = contentLength ?? Number.POSITIVE_INFINITY;
    }
  }

  private takeChunkSize(line: string): void {
    this.left = CHUNK_SIZE.test(line) ? Number.parseInt(line, 16) : Number.NaN;
    if (!Number.isSafeInteger(this.left)) throw malformed("a chunk's size cannot be read");
    this.expected = this.left > 0 ? 'chunk' : 'trailer';
    this.headBytes = 0;
  }
}
