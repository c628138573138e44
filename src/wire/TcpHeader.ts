import { Tcp } from './tcp.js';

const enum Kind {
  End = 0,
  Nop = 1,
  Mss = 2,
  WindowScale = 3,
  SackPermitted = 4,
  Sack = 5,
  Timestamps = 8,
}

/** The length of each option in bytes, including its kind and length bytes, which `Prefix` counts. */
const enum Length {
  Prefix = 2,
  Mss = 4,
  WindowScale = 3,
  SackPermitted = 2,
  SackBlock = 8,
  Timestamps = 10,
}

/** The number of bytes that options take as `write` lays them out, padded to whole 32-bit words. */
export const enum OptionSpace {
  Word = 4,
  SackBlock = 8,
  Timestamps = 12,
}

/** A reusable TCP header with its options (RFC 9293, 2018 and 7323). Sequence numbers are signed 32-bit integers. */
export class TcpHeader {
  sourcePort = 0;
  destinationPort = 0;
  sequence = 0;
  acknowledgment = 0;
  flags = 0;
  window = 0;
  /** The maximum segment size in bytes, or 0 if the option is absent. */
  mss = 0;
  /** The window scale's shift count, or -1 if the option is absent. */
  windowScale = -1;
  sackPermitted = false;
  hasTimestamps = false;
  timestamp = 0;
  timestampEcho = 0;
  sackCount = 0;
  /** The start and the end of each SACK block. */
  readonly sacks = new Int32Array(8);

  /** The length of the header in bytes, as `write` lays it out. */
  get length(): number {
    let length = Tcp.HeaderLength;
    if (this.mss > 0) length += OptionSpace.Word;
    if (this.windowScale >= 0) length += OptionSpace.Word;
    if (this.sackPermitted) length += OptionSpace.Word;
    if (this.hasTimestamps) length += OptionSpace.Timestamps;
    if (this.sackCount > 0) length += OptionSpace.Word + this.sackCount * OptionSpace.SackBlock;
    return length;
  }

  /** Sets the given fields, and clears the window and all options. */
  reset(sourcePort: number, destinationPort: number, sequence: number, acknowledgment: number, flags: number): this {
    this.sourcePort = sourcePort;
    this.destinationPort = destinationPort;
    this.sequence = sequence;
    this.acknowledgment = acknowledgment;
    this.flags = flags;
    this.window = 0;
    this.mss = 0;
    this.windowScale = -1;
    this.sackPermitted = false;
    this.hasTimestamps = false;
    this.sackCount = 0;
    return this;
  }

  addSack(start: number, end: number): void {
    this.sacks[this.sackCount * 2] = start;
    this.sacks[this.sackCount * 2 + 1] = end;
    this.sackCount++;
  }

  /** Reads a header of `length` bytes, from 20 to 60. Returns false if an option's length is impossible. */
  read(view: DataView, at: number, length: number): boolean {
    this.reset(
      view.getUint16(at + Tcp.SourcePort),
      view.getUint16(at + Tcp.DestinationPort),
      view.getInt32(at + Tcp.Sequence),
      view.getInt32(at + Tcp.Acknowledgment),
      view.getUint8(at + Tcp.Flags),
    );
    this.window = view.getUint16(at + Tcp.Window);
    const end = at + length;
    for (let option = at + Tcp.HeaderLength; option < end; ) {
      const kind = view.getUint8(option);
      if (kind === Kind.End) break;
      if (kind === Kind.Nop) {
        option++;
        continue;
      }
      const size = option + 1 < end ? view.getUint8(option + 1) : 0;
      if (size < Length.Prefix || option + size > end) return false;
      this.readOption(view, option + Length.Prefix, kind, size);
      option += size;
    }
    return true;
  }

  /** Writes the header, with `checksum` in its checksum field. */
  write(view: DataView, at: number, checksum: number): void {
    view.setUint16(at + Tcp.SourcePort, this.sourcePort);
    view.setUint16(at + Tcp.DestinationPort, this.destinationPort);
    view.setInt32(at + Tcp.Sequence, this.sequence);
    view.setInt32(at + Tcp.Acknowledgment, this.acknowledgment);
    view.setUint8(at + Tcp.DataOffset, this.length << 2);
    view.setUint8(at + Tcp.Flags, this.flags);
    view.setUint16(at + Tcp.Window, this.window);
    view.setUint16(at + Tcp.Checksum, checksum);
    view.setUint16(at + Tcp.UrgentPointer, 0);
    let next = at + Tcp.HeaderLength;
    if (this.mss > 0) {
      view.setUint16(startOption(view, next, Kind.Mss, Length.Mss), this.mss);
      next += OptionSpace.Word;
    }
    if (this.windowScale >= 0) {
      view.setUint8(startOption(view, next, Kind.WindowScale, Length.WindowScale), this.windowScale);
      next += OptionSpace.Word;
    }
    if (this.sackPermitted) next = startOption(view, next, Kind.SackPermitted, Length.SackPermitted);
    if (this.hasTimestamps) {
      const value = startOption(view, next, Kind.Timestamps, Length.Timestamps);
      view.setInt32(value, this.timestamp);
      view.setInt32(value + 4, this.timestampEcho);
      next += OptionSpace.Timestamps;
    }
    if (this.sackCount > 0) {
      const value = startOption(view, next, Kind.Sack, Length.Prefix + this.sackCount * Length.SackBlock);
      for (let i = 0; i < this.sackCount * 2; i++) view.setInt32(value + i * 4, this.sacks[i]);
    }
  }

  /** Reads one option. An option that is unknown or has the wrong size is ignored. */
  private readOption(view: DataView, value: number, kind: number, size: number): void {
    if (kind === Kind.Timestamps && size === Length.Timestamps) {
      this.hasTimestamps = true;
      this.timestamp = view.getInt32(value);
      this.timestampEcho = view.getInt32(value + 4);
    } else if (kind === Kind.Sack && size % Length.SackBlock === Length.Prefix) {
      this.sackCount = (size - Length.Prefix) / Length.SackBlock;
      for (let i = 0; i < this.sackCount * 2; i++) this.sacks[i] = view.getInt32(value + i * 4);
    } else if (kind === Kind.Mss && size === Length.Mss) {
      this.mss = view.getUint16(value);
    } else if (kind === Kind.WindowScale && size === Length.WindowScale) {
      this.windowScale = view.getUint8(value);
    } else if (kind === Kind.SackPermitted && size === Length.SackPermitted) {
      this.sackPermitted = true;
    }
  }
}

/** Writes NOPs so that the option will end on a word boundary, then its kind and length. Returns its value's offset. */
function startOption(view: DataView, at: number, kind: Kind, length: number): number {
  const start = at + (-length & 3);
  for (let i = at; i < start; i++) view.setUint8(i, Kind.Nop);
  view.setUint8(start, kind);
  view.setUint8(start + 1, length);
  return start + Length.Prefix;
}
