/** The keys of members that the registry's classes share with the rest of tapkit; see libkern/internals.ts. */

export const PLANE_NAMED = Symbol('planeNamed');
export const PARENTS = Symbol('parents');
export const CHILDREN = Symbol('children');
export const PROVIDERS = Symbol('providers');
export const CLIENTS = Symbol('clients');
export const BECOME_INACTIVE = Symbol('becomeInactive');
export const DELIVER = Symbol('deliver');
