/** A bridge between a0 and b0, with offloads on those that the arguments name. */
import { createBridge, openTap } from 'tapkit';

const open = (name: string) => openTap({ name, offload: process.argv.includes(name) });
createBridge([(await open('a0')).interface, (await open('b0')).interface]);
