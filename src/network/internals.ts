/** The keys of members that the networking classes share with the rest of tapkit; see libkern/internals.ts. */

// Members of IONetworkInterface.
export const DATA_LINK = Symbol('dataLink');
export const STATE = Symbol('state');
export const IS_INITIALIZED = Symbol('isInitialized');
export const ATTACH = Symbol('attach');
export const COLLECT_PARAMETERS = Symbol('collectParameters');
export const FILTERS_CHANGED = Symbol('filtersChanged');

// Members of IONetworkController.
export const CARD_OPTIONS = Symbol('cardOptions');
export const REGISTRATION_ERROR = Symbol('registrationError');
export const ENSURE_INTERFACE = Symbol('ensureInterface');
export const PERFORM_REQUEST = Symbol('performRequest');
export const FORGET_MODES = Symbol('forgetModes');

// Members of the other classes.
export const STAT_WORDS = Symbol('statWords');
export const REGISTER = Symbol('register');
export const UNREGISTER = Symbol('unregister');
export const OPEN_ON = Symbol('openOn');
