/** A name server for a gateway's relay that needs no socket, and a way to ask the relay from the guest. */
import { EventEmitter } from 'node:events';
import { decode, encode } from 'dns-packet';
import { UPSTREAM } from '../../src/services/internals.js';
import { startLab } from './lab.js';

/** `zone` gives each name an address, `{ alias }` or `{ text }`. Other names do not exist. */
function answerFrom(zone, { id, questions }) {
  const { type } = questions[0];
  const answers = [];
  let { name } = questions[0];
  for (; zone[name]?.alias; name = zone[name].alias) answers.push({ name, type: 'CNAME', data: zone[name].alias });
  const data = zone[name]?.text ?? zone[name];
  if (type === (zone[name]?.text ? 'TXT' : data?.includes(':') ? 'AAAA' : 'A') && data)
    answers.push({ name, type, data });
  return { type: 'response', id, flags: 0x180 | (data === undefined ? 3 : 0), questions, answers };
}

/** The lab gains `asked`, the names that reached the server, `lookups`, and `resolve`. `before` makes forged replies. */
export async function startWithZone(zone, { dns, before = () => [], ...options } = {}) {
  const asked = [];
  const createSocket = () => {
    const socket = Object.assign(new EventEmitter(), {
      connect: (_port, _address, connected) => connected(),
      send(message) {
        const answer = answerFrom(zone, decode(message));
        asked.push(answer.questions[0].name);
        for (const reply of [...before(answer), answer]) setImmediate(() => socket.emit('message', encode(reply)));
      },
      close() {},
    });
    return socket;
  };
  const lab = await startLab({
    ...options,
    dns: { servers: ['192.0.2.53'], search: [], [UPSTREAM]: { createSocket }, ...dns },
  });
  const lookups = [];
  lab.gateway.on('lookup', (lookup) => lookups.push(lookup));
  const socket = lab.guest.createSocket('udp4');
  /** Resolves to the last record's data, or to the response code if there is none. */
  const resolve = async (name, type = 'A') => {
    const reply = new Promise((done) => socket.once('message', done));
    socket.send(encode({ id: 1, questions: [{ name, type }] }), 53, '10.0.2.3');
    const { rcode, answers } = decode(await lab.result(reply));
    return answers.at(-1)?.data ?? rcode;
  };
  return Object.assign(lab, { asked, lookups, resolve });
}
