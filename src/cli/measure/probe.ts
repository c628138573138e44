import { URING_REFUSAL } from '../../drivers/tap/internals.js';
import { openTap } from '../../drivers/tap/open.js';

export interface Probe {
  offload: boolean;
  /** Why io_uring is not used, or null if it is. */
  uringRefusal: string | null;
}

/** Makes a device for a moment, and leaves it down, to learn what the kernel gives it. */
export async function probeDevice(): Promise<Probe> {
  const card = await openTap({ name: 'tapkit%d', mode: 'create', up: false });
  const probe = { offload: card.offload, uringRefusal: card.controller[URING_REFUSAL] };
  await card.close();
  return probe;
}
