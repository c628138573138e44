/** The keys of registry properties and of matching dictionaries. */

export const kIORegistryPlanesKey = 'IORegistryPlanes';
export const kIOKitDiagnosticsKey = 'IOKitDiagnostics';

export const kIOClassKey = 'IOClass';
export const kIOProbeScoreKey = 'IOProbeScore';
export const kIOMatchCategoryKey = 'IOMatchCategory';
export const kIODefaultMatchCategoryKey = 'IODefaultMatchCategory';

export const kIOProviderClassKey = 'IOProviderClass';
export const kIONameMatchKey = 'IONameMatch';
export const kIOPropertyMatchKey = 'IOPropertyMatch';
export const kIOLocationMatchKey = 'IOLocationMatch';
export const kIOPathMatchKey = 'IOPathMatch';
export const kIOParentMatchKey = 'IOParentMatch';
export const kIOBSDNameKey = 'BSD Name';
