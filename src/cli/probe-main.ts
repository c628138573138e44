/** The script that `probeInNamespace` runs in a new namespace. It prints the probe's result or error as JSON. */
import { codeOf } from '../base/errors.js';
import { messageOf } from './output.js';
import { probeDevice } from './probe.js';

const reply = await probeDevice().catch((error) => ({ code: codeOf(error), message: messageOf(error) }));
console.log(JSON.stringify(reply));
