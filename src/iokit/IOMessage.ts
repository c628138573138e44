/** The message types that `IOService.message` receives. */

export const kIOMessageServiceIsTerminated = 0xe0000010;
export const kIOMessageServiceIsRequestingClose = 0xe0000100;
