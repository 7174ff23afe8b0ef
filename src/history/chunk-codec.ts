/*
 * Each double is XORed with the one before it in its column, which zeroes the bytes that they share.
 * One header byte says where the rest begins (high four bits) and how long it is (low four).
 * A repeated value takes 1 byte, and a time ten seconds on usually 2, in place of 8.
 */

const DOUBLE = 8;

export function mostBytesFor(flat: Float64Array): number {
  return flat.length * (DOUBLE + 1);
}

function trailingZeros(word: number): number {
  return 31 - Math.clz32(word & -word);
}

/** @param flat Times and values by turns. Its bytes are read as little-endian, which every supported machine is. */
export function encodeChunk(flat: Float64Array, output: Buffer = Buffer.allocUnsafe(mostBytesFor(flat))): Buffer {
  const words = new Int32Array(flat.buffer, flat.byteOffset, 2 * flat.length);
  const view = new DataView(output.buffer, output.byteOffset, output.length);
  let length = 0;
  for (let index = 0; index < words.length; index += 2) {
    const low = (words[index] as number) ^ (index < 4 ? 0 : (words[index - 4] as number));
    const high = (words[index + 1] as number) ^ (index < 4 ? 0 : (words[index - 3] as number));
    if ((low | high) === 0) {
      output[length++] = DOUBLE << 4;
      continue;
    }
    const start = high === 0 ? 4 + (Math.clz32(low) >> 3) : Math.clz32(high) >> 3;
    const end = low === 0 ? 4 - (trailingZeros(high) >> 3) : DOUBLE - (trailingZeros(low) >> 3);
    output[length++] = (start << 4) | (end - start);
    // Whole words are written, shifted past the leading zeros. What follows overwrites their surplus.
    if (start < 4) view.setInt32(length, high << (8 * start));
    view.setInt32(length + Math.max(0, 4 - start), low << (8 * Math.max(0, start - 4)));
    length += end - start;
  }
  return output.subarray(0, length);
}

/** Times and values by turns. */
export function decodeChunk(input: Uint8Array): Float64Array {
  let count = 0;
  for (let position = 0; position < input.length; position += 1 + ((input[position] as number) & 15)) count++;
  const flat = new Float64Array(count);
  const current = new Uint8Array(2 * DOUBLE);
  const view = new DataView(current.buffer);
  for (let at = 0, position = 0; at < count; at++) {
    const base = (at & 1) * DOUBLE;
    const header = input[position++] as number;
    const start = base + (header >> 4);
    for (let index = start; index < start + (header & 15); index++)
      current[index] = (current[index] as number) ^ (input[position++] as number);
    flat[at] = view.getFloat64(base);
  }
  return flat;
}
