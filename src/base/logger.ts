/** A structured logger. The methods are a subset of pino's, so a pino logger fits. tapkit never logs each frame. */
export interface Logger {
  /** Logs a detail that helps with debugging. */
  debug(fields: object, message: string): void;
  /** Logs a normal event. */
  info(fields: object, message: string): void;
  /** Logs a problem that tapkit can continue after. */
  warn(fields: object, message: string): void;
  /** Logs a failure. */
  error(fields: object, message: string): void;
}

function ignore(): void {}

export const silentLogger: Logger = { debug: ignore, info: ignore, warn: ignore, error: ignore };

/** Reports a warning that the user must see. Without a logger, it is emitted as a process warning with `code`. */
export function warn(logger: Logger | undefined, code: string, fields: object, message: string): void {
  if (logger === undefined) process.emitWarning(message, { code });
  else logger.warn(fields, message);
}
