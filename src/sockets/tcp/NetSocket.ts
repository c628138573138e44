import { Socket } from 'node:net';
import type { Duplex, DuplexOptions } from 'node:stream';

/**
 * `net.Socket` as the base class of `TcpSocket`, which must extend it because Node's TLS takes a handle only from a
 * `net.Socket`. The type leaves out the members that `TcpSocket` declares in its own way. It keeps all others,
 * including those that later versions of Node add.
 */
export const NetSocket = Socket as unknown as new (
  options: DuplexOptions,
) => Duplex &
  Omit<
    Socket,
    | keyof Duplex
    | ('remoteAddress' | 'remotePort' | 'remoteFamily')
    | ('address' | 'autoSelectFamilyAttemptedAddresses' | 'bufferSize' | 'bytesRead' | 'bytesWritten')
    | ('connect' | 'connecting' | 'destroySoon' | 'pending' | 'readyState' | 'ref' | 'resetAndDestroy')
    | ('setKeepAlive' | 'setNoDelay' | 'setTimeout' | 'timeout' | 'unref')
  >;
