/**
 * The layout of the shared memory through which a gateway's sockets exchange data with the addon. It must match
 * native/addon/sockets/records.h.
 */

export const enum EndpointWord {
  /** The IP version, 4 or 6, or 0 for no address. */
  Family,
  Address,
  Port = Address + 4,
  Zone,
  Count,
}

export const enum IcmpErrorWord {
  Remote = 0,
  Offender = Remote + EndpointWord.Count,
  Type = Offender + EndpointWord.Count,
  Code,
  Parameter,
  Count,
}

export const enum DatagramWord {
  Fd,
  Result,
  Remote,
  Local = Remote + EndpointWord.Count,
  Ttl = Local + EndpointWord.Count,
  TrafficClass,
  DontFragment,
  Drops,
  /** Two ranges of the pool, each an offset and a length. */
  Pieces,
  Count = Pieces + 4,
}

export const enum TableSize {
  Events = 256,
  StreamPieces = 256,
  Datagrams = 64,
}

/** The word offset at which each part of the table starts. */
export const enum TablePart {
  Endpoint = 0,
  Error = Endpoint + EndpointWord.Count,
  /** Two words for each event: a file descriptor and its `Epoll` bits. */
  Events = Error + IcmpErrorWord.Count,
  /** Two words for each piece: an offset into the pool and a length. */
  Pieces = Events + 2 * TableSize.Events,
  Outgoing = Pieces + 2 * TableSize.StreamPieces,
  Incoming = Outgoing + DatagramWord.Count * TableSize.Datagrams,
  End = Incoming + DatagramWord.Count * TableSize.Datagrams,
}

export const enum Epoll {
  In = 1,
  Urgent = 2,
  Out = 4,
  Error = 8,
  HangUp = 0x10,
  PeerClosed = 0x2000,
}

/** The fields of an `IpAddress`. */
interface AddressWords {
  family: 4 | 6;
  w0: number;
  w1: number;
  w2: number;
  w3: number;
}

export class SocketTable {
  readonly words = new Int32Array(new SharedArrayBuffer(TablePart.End * 4));

  setEndpoint(at: number, address: AddressWords, port: number, zone: number): void {
    const { words } = this;
    words[at + EndpointWord.Family] = address.family;
    words[at + EndpointWord.Address] = address.w0;
    words[at + EndpointWord.Address + 1] = address.w1;
    words[at + EndpointWord.Address + 2] = address.w2;
    words[at + EndpointWord.Address + 3] = address.w3;
    words[at + EndpointWord.Port] = port;
    words[at + EndpointWord.Zone] = zone;
  }

  /** Overwrites `address` with the IP address of the endpoint at word offset `at`, and returns it. */
  readAddress<Address extends AddressWords>(at: number, address: Address): Address {
    const { words } = this;
    address.family = words[at + EndpointWord.Family] === 6 ? 6 : 4;
    address.w0 = words[at + EndpointWord.Address];
    address.w1 = words[at + EndpointWord.Address + 1];
    address.w2 = words[at + EndpointWord.Address + 2];
    address.w3 = words[at + EndpointWord.Address + 3];
    return address;
  }
}
