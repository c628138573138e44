/** Whether these are the options that Node's HTTP client passes to `createConnection`, with an agent or without one. */
export function isFromHttpClient(options: object): boolean {
  return 'createConnection' in options || '_agentKey' in options;
}
