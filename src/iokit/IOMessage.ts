/** The types that `IOService.message` receives. */

export const kIOMessageServiceIsTerminated = 0xe0000010;
export const kIOMessageServiceIsSuspended = 0xe0000020;
export const kIOMessageServiceIsResumed = 0xe0000030;
export const kIOMessageServiceIsRequestingClose = 0xe0000100;
export const kIOMessageServicePropertyChange = 0xe0000130;
