/** The process behind `probeInNamespace`. */
import { codeOf, messageOf } from './output.js';
import { probeDevice } from './probe.js';

const reply = await probeDevice().catch((error) => ({ code: codeOf(error), message: messageOf(error) }));
console.log(JSON.stringify(reply));
