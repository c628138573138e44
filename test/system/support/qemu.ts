/** Debian's kernel and busybox in QEMU, without KVM. scripts/guest-kernel.js fetches them. */
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, temporaryFolder } from './namespace.js';

const GUEST = join(ROOT, 'node_modules/.cache/tapkit-guest');
const MODULES =
  'virtio virtio_ring virtio_pci_legacy_dev virtio_pci_modern_dev virtio_pci failover net_failover virtio_net';

/** Returns a folder with the `vmlinuz` and `initrd.img` of a guest that runs a shell script and then powers off. */
export async function createBootFiles(ns, script) {
  if (!existsSync(GUEST)) throw new Error("This test needs Debian's kernel, which `npm test` fetches");
  const folder = temporaryFolder();
  const init = `#!/bin/busybox sh
    /bin/busybox --install -s /bin; export PATH=/bin
    mount -t proc proc /proc; mount -t devtmpfs dev /dev
    # Twice, since which module needs which differs between kernels.
    for module in ${MODULES} ${MODULES}; do insmod /$module.ko 2> /dev/null; done
    ip link set eth0 up
    ${script}
    poweroff -f`;
  writeFileSync(join(folder, 'init'), init, { mode: 0o755 });
  await ns.sh(`set -e; cd ${folder}; mkdir bin dev proc; cp $(find ${GUEST} -type f -path '*bin/busybox') bin
    for module in ${MODULES}; do
      find ${GUEST} -name $module.ko -exec cp {} . ';' -o -name $module.ko.xz -exec sh -c 'xz -dc $0 > $1' {} $module.ko ';'
    done
    find . ! -name initrd.img | bin/busybox cpio -o -H newc > initrd.img; ln -s ${GUEST}/boot/vmlinuz-* vmlinuz`);
  return folder;
}

/** Boots a guest whose eth0 is on `netdev`, runs a shell script there, and powers it off. Its console is stdout. */
export async function startGuest(ns, netdev, script) {
  const folder = await createBootFiles(ns, script);
  return ns.start([
    ...['qemu-system-x86_64', '-nodefaults', '-display', 'none', '-no-reboot', '-m', '256', '-serial', 'stdio'],
    ...[
      '-kernel',
      join(folder, 'vmlinuz'),
      '-initrd',
      join(folder, 'initrd.img'),
      '-append',
      'console=ttyS0 quiet panic=-1',
    ],
    ...['-netdev', `${netdev},id=wire`, '-device', 'virtio-net-pci,netdev=wire,romfile='],
  ]);
}
