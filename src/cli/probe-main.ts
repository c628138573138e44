/** The process behind `probeInNamespace`. */
import { codeOf } from '../base/errors.js';
import { messageOf } from './output.js';
import { probeDevice } from './probe.js';

const reply = await probeDevice().catch((error) => ({ code: codeOf(error), message: messageOf(error) }));
console.log(JSON.stringify(reply));
