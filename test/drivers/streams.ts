/** A stream card whose peer is the test. */
import { Duplex } from 'node:stream';
import * as t from '../../src/index.js';
import { later } from '../network/fixtures.js';

export function framed(...frames) {
  const prefix = ({ length }) => Buffer.from(length.toString(16).padStart(8, '0'), 'hex');
  return Buffer.concat(frames.flatMap((frame) => [prefix(frame), frame]));
}

/** `push` sends to the card. While `reading` is false, writes wait for `readOn`. */
export function fakePeer() {
  let waiting = null;
  const peer = new Duplex({
    read() {},
    write(chunk, _, done) {
      peer.chunks.push(chunk);
      if (peer.reading) done();
      else waiting = done;
    },
  });
  const readOn = () => {
    peer.reading = true;
    waiting?.();
  };
  return Object.assign(peer, { chunks: [], reading: true, readOn, written: () => Buffer.concat(peer.chunks) });
}

export function openCard(options = {}) {
  const [peer, clock, frames, events] = [fakePeer(), new t.ManualClock(), [], []];
  const card = t.createStreamCard(peer, { clock, ...options }).on('link', (active) => events.push(active));
  later(() => card.close());
  const client = {
    input(packet) {
      frames.push(t.mbuf_copydata(packet));
      t.mbuf_freem(packet);
    },
  };
  const link = card.interface.attachClient(client);
  link.setPromiscuous(true);
  return { card, peer, clock, frames, events, client, link, drops: () => card.counters().drops };
}
