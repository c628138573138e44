import { expect, test } from 'vitest';
import { parsePortSpec } from '../../src/cli/ports/spec.js';

test.each([
  ['tap%d', { kind: 'tap' }],
  [
    'udp:192.0.2.2:5,local=0.0.0.0:6',
    { options: { remoteAddress: '192.0.2.2', remotePort: 5, localAddress: '0.0.0.0', localPort: 6 } },
  ],
  ['udp:[fe80::1%eth0]:5', { options: { remoteAddress: 'fe80::1%eth0', remotePort: 5 } }],
  ['vxlan:peer.test,vni=0', { options: { remoteAddress: 'peer.test', remotePort: undefined, vni: 0 } }],
  ['vxlan:[::1]:9,local=[::],vni=16777215', { options: { remotePort: 9, localAddress: '::', vni: 16_777_215 } }],
  ['unix:/tmp/a:b,c,listen', { kind: 'stream', address: { path: '/tmp/a:b,c' }, listen: true }],
  ['unix:80', { address: { path: '80' }, listen: false }],
  ['tcp:[::1]:80,listen', { address: { host: '::1', port: 80 }, listen: true }],
])('%s is a port', (text, expected) => {
  expect(parsePortSpec(text)).toMatchObject(expected);
});

test.each([
  ['sctp:a:1', /not a port; give one of NAME .*unix:PATH/],
  ['constructor:a', /not a port/],
  ['udp:192.0.2.2', /needs the peer's port; write it like udp:PEER:PORT/],
  ['udp::5', /has no host/],
  ['udp:fd00::1:5', /needs brackets/],
  ['udp:[192.0.2.2]:5', /has no host/],
  ['udp:10.1:5', /"10.1", which is not an IP address/],
  ['udp:a:65536', /port from 1 to 65535, not "65536"/],
  ['udp:a:5,vni=1', /unknown or repeated setting "vni=1"/],
  ['udp:a:5,local=b:1,local=b:2', /repeated setting "local=b:2"/],
  ['vxlan:a', /needs a vni/],
  ['vxlan:a,vni=0x10', /vni from 0 to 16777215/],
  ['unix:,listen', /needs a path/],
  [`unix:/${'x'.repeat(107)}`, /1 to 107 bytes/],
  ['tcp:a', /needs a port/],
  ['tcp:a:1,server', /setting "server"/],
])('%s is not', (text, message) => {
  expect(() => parsePortSpec(text)).toThrow(
    expect.objectContaining({ code: 'ERR_INVALID_ARG_VALUE', message: expect.stringMatching(message) }),
  );
});
