/** The process behind a Peer. */
import { codeOf, messageOf } from '../output.js';
import { type PeerTasks, peerTasks } from './peer-tasks.js';

process.on('disconnect', () => process.exit());
process.on('message', async ({ task, args }: { task: keyof PeerTasks; args: unknown[] }) => {
  // A failure to answer means that the parent has gone.
  const answer = (reply: object) => process.send?.(reply, undefined, undefined, () => {});
  try {
    answer({ result: (await Reflect.apply(peerTasks[task], undefined, args)) ?? null });
  } catch (error) {
    answer({ code: codeOf(error), message: messageOf(error) });
  }
});
