/** DNS messages (RFC 1035; RFC 6891). A relayed answer is kept as bytes, because decoding it loses information. */
import dnsPacket, { type Answer, type Packet, type Question } from 'dns-packet';
import { IpAddress } from './IpAddress.js';

export const DNS_PORT = 53;

export const enum DnsCode {
  NoError = 0,
  FormatError = 1,
  ServerFailure = 2,
  NoSuchName = 3,
  NotImplemented = 4,
}

const enum Header {
  Id = 0,
  Flags = 2,
  Questions = 4,
  Answers = 6,
  Length = 12,
}

const enum Flag {
  Response = 0x8000,
  Operation = 0x7800,
  Truncated = 0x200,
  RecursionDesired = 0x100,
  RecursionAvailable = 0x80,
  Authentic = 0x20,
  Unchecked = 0x10,
  Code = 0xf,
  /** The DNSSEC OK bit, which is in the flags of the EDNS record and not in the header. */
  Dnssec = 0x8000,
}

const enum Size {
  Plain = 512,
  /** The UDP payload size with EDNS. It fits the minimum IPv6 MTU, so it never needs fragmentation. */
  Extended = 1232,
}

const LONGEST_ALIAS_CHAIN = 16;
/** A label's first byte of at least this value starts a compression pointer to an earlier name. */
const NAME_POINTER = 0xc0;
/** The bytes between a record's name and its data: type, class, TTL and the data's length. */
const RECORD_FIELDS = 10;

/** The parts of a query that are forwarded to another server. */
export interface DnsQuery {
  readonly id: number;
  readonly flags: number;
  readonly question: Question;
  /** The EDNS parameters, or null without EDNS. `size` is the largest UDP payload that the sender accepts, in bytes. */
  readonly extension: { size: number; flags: number } | null;
}

function tryDecode(bytes: Buffer): Packet | null {
  try {
    return dnsPacket.decode(bytes);
  } catch {
    return null;
  }
}

function questionBytes(question: Question): Buffer {
  return dnsPacket.encode({ questions: [question] }).subarray(Header.Length);
}

/**
 * Parses a query. Returns the response code to refuse it with if it is not a standard query with one question. Returns
 * null for a message that must not be answered: a response, or one shorter than a header.
 */
export function parseQuery(bytes: Buffer): DnsQuery | DnsCode | null {
  const flags = bytes.length < Header.Length ? Flag.Response : bytes.readUInt16BE(Header.Flags);
  if (flags & Flag.Response) return null;
  if (flags & Flag.Operation) return DnsCode.NotImplemented;
  const { questions = [], additionals = [] } = tryDecode(bytes) ?? {};
  if (questions.length !== 1) return DnsCode.FormatError;
  // Require the question to encode to the same bytes again. Otherwise a label that contains a dot would be checked by
  // the policy as one name, and looked up as another.
  const asked = questionBytes(questions[0]);
  if (!asked.equals(bytes.subarray(Header.Length, Header.Length + asked.length))) return DnsCode.FormatError;
  const option = additionals.find((record) => record.type === 'OPT');
  return {
    id: bytes.readUInt16BE(Header.Id),
    flags: flags & (Flag.RecursionDesired | Flag.Authentic | Flag.Unchecked),
    question: questions[0],
    extension: option === undefined ? null : { size: option.udpPayloadSize, flags: option.flags & Flag.Dnssec },
  };
}

export function addressQuery(name: string, family: 4 | 6): DnsQuery {
  return {
    id: 0,
    flags: Flag.RecursionDesired,
    question: { name, type: family === 4 ? 'A' : 'AAAA' },
    extension: null,
  };
}

/** Returns the name in lower case. DNS folds the case of ASCII letters only (RFC 4343). */
export function nameOf({ name }: { name: string }): string {
  return name.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());
}

function extensionRecords({ extension }: DnsQuery): Answer[] {
  if (extension === null) return [];
  const fixed = { name: '.', udpPayloadSize: Size.Extended, extendedRcode: 0, ednsVersion: 0, options: [] };
  return [{ ...fixed, type: 'OPT', flags: extension.flags, flag_do: extension.flags !== 0 }];
}

export function buildQuery(query: DnsQuery, id: number): Buffer {
  const { flags, question } = query;
  return dnsPacket.encode({ type: 'query', id, flags, questions: [question], additionals: extensionRecords(query) });
}

function respond(query: DnsQuery, flags: number, answers: Answer[]): Buffer {
  const { id, question } = query;
  return dnsPacket.encode({
    type: 'response',
    id,
    flags,
    questions: [question],
    answers,
    additionals: extensionRecords(query),
  });
}

/** Builds an answer locally. It includes those `addresses` whose family matches the type of the question. */
export function buildAnswer(query: DnsQuery, code: DnsCode, addresses: readonly IpAddress[] = [], ttl = 0): Buffer {
  const { name, type } = query.question;
  const answers = addresses
    .map((address) => ({ name, ttl, type: address.family === 4 ? 'A' : 'AAAA', data: address.toString() }) as const)
    .filter((record) => record.type === type);
  return respond(query, (query.flags & ~Flag.Authentic) | Flag.RecursionAvailable | code, answers);
}

/** Builds the error response to a message that `parseQuery` refused. */
export function buildRefusal(message: Buffer, code: DnsCode): Buffer {
  const flags = message.readUInt16BE(Header.Flags) & (Flag.Operation | Flag.RecursionDesired);
  return dnsPacket.encode({ type: 'response', id: message.readUInt16BE(Header.Id), flags: flags | code });
}

/** Whether `reply` is a response that has this id and repeats the question, ignoring case. */
export function isAnswerTo(reply: Buffer, { question }: DnsQuery, id: number): boolean {
  const asked = questionBytes(question);
  const repeated = reply.subarray(Header.Length, Header.Length + asked.length);
  if (repeated.length < asked.length || reply.readUInt16BE(Header.Id) !== id) return false;
  const fold = (bytes: Buffer) => nameOf({ name: bytes.toString('latin1') });
  const isResponse = (reply.readUInt16BE(Header.Flags) & Flag.Response) !== 0;
  return isResponse && reply.readUInt16BE(Header.Questions) === 1 && fold(asked) === fold(repeated);
}

export function codeOfAnswer(answer: Buffer): number {
  return answer.readUInt16BE(Header.Flags) & Flag.Code;
}

export function isTruncated(answer: Buffer): boolean {
  return (answer.readUInt16BE(Header.Flags) & Flag.Truncated) !== 0;
}

/** Overwrites the id in an upstream server's answer with the id of the original query. */
export function readdress(answer: Buffer, { id }: DnsQuery): Buffer {
  answer.writeUInt16BE(id, Header.Id);
  return answer;
}

/** Returns where the record at `start` ends, or infinity if the message ends before the record's data begins. */
function endOfRecord(message: Buffer, start: number): number {
  let at = start;
  while (message[at] > 0 && message[at] < NAME_POINTER) at += 1 + message[at];
  const data = at + (message[at] === 0 ? 1 : 2) + RECORD_FIELDS;
  return data > message.length ? Number.POSITIVE_INFINITY : data + message.readUInt16BE(data - 2);
}

/**
 * Returns the answer if it fits the client's UDP size limit. Otherwise it returns as many records as fit, with the
 * truncated (TC) flag set. Most clients then retry over TCP, but musl before 1.2.4 cannot, and uses those records.
 */
export function fitDatagram(answer: Buffer, query: DnsQuery): Buffer {
  const most = Math.max(Size.Plain, Math.min(Size.Extended, query.extension?.size ?? 0));
  if (answer.length <= most) return answer;
  const empty = respond(query, (answer.readUInt16BE(Header.Flags) & ~Flag.Response) | Flag.Truncated, []);
  const start = Header.Length + questionBytes(query.question).length;
  let end = start;
  let kept = 0;
  for (; kept < answer.readUInt16BE(Header.Answers); kept++) {
    const next = endOfRecord(answer, end);
    if (empty.length + next - start > most) break;
    end = next;
  }
  empty.writeUInt16BE(kept, Header.Answers);
  // The records keep their offsets, so the compression pointers in their names stay valid.
  return Buffer.concat([empty.subarray(0, start), answer.subarray(start, end), empty.subarray(start)]);
}

/** What an answer says about the queried name and its aliases. Records about other names are ignored. */
export interface AnswerChain {
  /** The targets of the CNAME records that lead on from the queried name, in order. */
  readonly targets: readonly string[];
  readonly addresses: readonly IpAddress[];
  /** Whether the name has any record in the answer. */
  readonly hasRecords: boolean;
}

export function chainOfAnswer(answer: Buffer, { question }: DnsQuery): AnswerChain {
  const records = tryDecode(answer)?.answers ?? [];
  const targets: string[] = [];
  while (targets.length < LONGEST_ALIAS_CHAIN) {
    const owner = targets.at(-1) ?? nameOf(question);
    const owned = records.filter((record) => nameOf(record) === owner);
    const target = owned.flatMap((record) => (record.type === 'CNAME' ? record.data : [])).at(0);
    if (target === undefined) {
      const texts = owned.flatMap((record) => (record.type === 'A' || record.type === 'AAAA' ? record.data : []));
      const addresses = texts.flatMap((text) => IpAddress.tryParse(text) ?? []);
      return { targets, addresses, hasRecords: targets.length + owned.length > 0 };
    }
    targets.push(nameOf({ name: target }));
  }
  return { targets, addresses: [], hasRecords: true };
}

/** Prefixes a message with its two-byte length, as DNS over TCP requires. */
export function frameMessage(message: Buffer): Buffer {
  return Buffer.concat([Uint8Array.of(message.length >> 8, message.length), message]);
}

/** Yields the DNS messages of a TCP stream. It reads the stream only as fast as the caller consumes them. */
export async function* messagesOf(stream: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let held = Buffer.alloc(0);
  for await (const chunk of stream) {
    held = Buffer.concat([held, chunk]);
    while (held.length >= 2 && held.length >= 2 + held.readUInt16BE(0)) {
      const end = 2 + held.readUInt16BE(0);
      yield held.subarray(2, end);
      held = held.subarray(end);
    }
  }
}
