/**
 * The keys of members that libkern's classes share with the rest of tapkit. The keys are symbols and are left out of
 * the type declarations, so that no name in a user's subclass can collide with them. Each member is documented in its
 * class.
 */

export const HOLD = Symbol('hold');
export const DROP_HOLD = Symbol('dropHold');

export const METACLASS_OF = Symbol('metaClassOf');
export const COUNT_IN = Symbol('countIn');
export const COUNT_OUT = Symbol('countOut');

export const MEMBERS = Symbol('members');
export const CHANGE_STAMP = Symbol('changeStamp');
export const INIT_FOR = Symbol('initFor');
export const MATCHES_EACH = Symbol('matchesEach');
export const MATCHES_IN_ORDER = Symbol('matchesInOrder');
export const PRINTED_CONTENTS = Symbol('printedContents');
