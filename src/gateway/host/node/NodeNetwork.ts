import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { type AddressInfo, connect, createServer } from 'node:net';
import type { Family } from '../../../wire/addresses.js';
import type { IpAddress } from '../../../wire/IpAddress.js';
import { Most } from '../../limits.js';
import { flowErrorCode } from '../errors.js';
import type { DatagramOwner, HostListener, HostNetwork, ListenerOwner } from '../HostNetwork.js';
import { countEphemeralPorts } from '../machine.js';
import { BoundDatagrams, ConnectedDatagrams, parseHostEndpoint } from './NodeDatagrams.js';
import { NodeStream, STREAM_OPTIONS } from './NodeStream.js';

/**
 * The host side without the addon, which uses only the public API of `net` and `dgram`. docs/gateway.md lists what it
 * cannot do.
 */
export class NodeNetwork implements HostNetwork {
  readonly ephemeralPorts = countEphemeralPorts();
  readonly sharesSockets = false;

  connect(address: IpAddress, port: number): NodeStream {
    return new NodeStream(connect({ host: `${address}`, port, ...STREAM_OPTIONS }));
  }

  async listen(address: IpAddress, port: number, owner: ListenerOwner): Promise<HostListener> {
    const server = createServer({ ...STREAM_OPTIONS, pauseOnConnect: true }, (socket) => {
      const { remoteAddress, remotePort = 0 } = socket;
      if (remoteAddress !== undefined) {
        owner.accepted(new NodeStream(socket), parseHostEndpoint(remoteAddress, remotePort));
      } else {
        socket.destroy();
        owner.failed('clientGone');
      }
    });
    await once(server.listen({ host: `${address}`, port, exclusive: true, backlog: Most.Backlog }), 'listening');
    server.on('error', (error) => owner.failed(flowErrorCode(error)));
    return { port: (server.address() as AddressInfo).port, close: () => server.close() };
  }

  openDatagrams(protocol: 'udp' | 'icmp', family: Family, owner: DatagramOwner): ConnectedDatagrams | string {
    return protocol === 'icmp' ? 'ENOTSUP' : new ConnectedDatagrams(createSocket(`udp${family}`), owner);
  }

  async bind(address: IpAddress, port: number, owner: DatagramOwner): Promise<BoundDatagrams> {
    const socket = createSocket(`udp${address.family}`);
    const bound = new BoundDatagrams(socket, owner);
    try {
      await once(socket.bind({ address: `${address}`, port, exclusive: true }), 'listening');
    } catch (error) {
      bound.close();
      throw error;
    }
    socket.on('error', (error) => owner.dropped(flowErrorCode(error), 1));
    return bound;
  }

  close(): void {}
}
