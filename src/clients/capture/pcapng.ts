/** The blocks of a pcapng file (draft-ietf-opsawg-pcapng), little-endian, with times in microseconds since 1970. */

const enum Block {
  Section = 0x0a0d0d0a,
  Interface = 1,
  Statistics = 5,
  Packet = 6,
}

/** The field offsets of an Enhanced Packet Block. Every block type starts with `Type` and `Length`. */
export const enum Packet {
  Type = 0,
  Length = 4,
  Interface = 8,
  Time = 12,
  CapturedLength = 20,
  OriginalLength = 24,
  Data = 28,
}

/** The offsets of what follows a packet's padded data: the flags option, the end of options, and the block length. */
const enum Trailer {
  OptionCode = 0,
  OptionLength = 2,
  Flags = 4,
  EndOfOptions = 8,
  BlockLength = 12,
  Length = 16,
}

const enum Option {
  End = 0,
  InterfaceName = 2,
  PacketFlags = 2,
  Application = 4,
  Received = 4,
  Dropped = 5,
}

const enum Direction {
  In = 1,
  Out = 2,
}

const BYTE_ORDER_MAGIC = 0x1a2b3c4d;
const VERSION = 1;
const UNKNOWN_LENGTH = [0xffffffff, 0xffffffff];
const LINK_TYPES = { ethernet: 1, ip: 101 };
const WORD = 2 ** 32;

function padded(length: number): number {
  return (length + 3) & ~3;
}

function words(...values: number[]): Buffer {
  const result = Buffer.alloc(values.length * 4);
  for (const [index, value] of values.entries()) result.writeUInt32LE(value, index * 4);
  return result;
}

function option(code: Option, value: Buffer): Buffer {
  return Buffer.concat([words(code + value.length * 0x10000), value], 4 + padded(value.length));
}

function countOption(code: Option, count: number): Buffer {
  return option(code, words(count % WORD, Math.floor(count / WORD)));
}

function block(type: Block, fields: number[], ...options: Buffer[]): Buffer {
  const body = Buffer.concat([words(...fields), ...options, words(Option.End)]);
  const length = Packet.Interface + body.length + 4;
  return Buffer.concat([words(type, length), body, words(length)]);
}

export function sectionBlock(): Buffer {
  const application = option(Option.Application, Buffer.from('tapkit'));
  return block(Block.Section, [BYTE_ORDER_MAGIC, VERSION, ...UNKNOWN_LENGTH], application);
}

/** Builds an Interface Description Block. Interfaces are numbered from 0 in the order of these blocks. */
export function interfaceBlock(name: string, linkType: 'ethernet' | 'ip', snapLength: number): Buffer {
  return block(Block.Interface, [LINK_TYPES[linkType], snapLength], option(Option.InterfaceName, Buffer.from(name)));
}

export function statisticsBlock(id: number, time: number, received: number, dropped: number): Buffer {
  const counts = [countOption(Option.Received, received), countOption(Option.Dropped, dropped)];
  return block(Block.Statistics, [id, Math.floor(time / WORD), time % WORD], ...counts);
}

export function recordLength(captured: number): number {
  return Packet.Data + padded(captured) + Trailer.Length;
}

/** Writes an Enhanced Packet Block except for the packet's bytes, which the caller then copies to `Packet.Data`. */
export function writeRecord(
  target: DataView,
  at: number,
  id: number,
  time: number,
  direction: 'in' | 'out',
  captured: number,
  original: number,
): void {
  const length = recordLength(captured);
  const trailer = at + length - Trailer.Length;
  // Zero the last word of the data area. Whatever the packet's bytes do not overwrite is the padding.
  target.setUint32(trailer - 4, 0);
  target.setUint32(at + Packet.Type, Block.Packet, true);
  target.setUint32(at + Packet.Length, length, true);
  target.setUint32(at + Packet.Interface, id, true);
  target.setUint32(at + Packet.Time, time / WORD, true);
  target.setUint32(at + Packet.Time + 4, time, true);
  target.setUint32(at + Packet.CapturedLength, captured, true);
  target.setUint32(at + Packet.OriginalLength, original, true);
  target.setUint16(trailer + Trailer.OptionCode, Option.PacketFlags, true);
  target.setUint16(trailer + Trailer.OptionLength, Trailer.EndOfOptions - Trailer.Flags, true);
  target.setUint32(trailer + Trailer.Flags, direction === 'in' ? Direction.In : Direction.Out, true);
  target.setUint32(trailer + Trailer.EndOfOptions, Option.End, true);
  target.setUint32(trailer + Trailer.BlockLength, length, true);
}
