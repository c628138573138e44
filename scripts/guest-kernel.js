/**
 * Fetches the kernel and the busybox that the tests boot in QEMU. They are unpacked and not installed, which would
 * change this machine's own kernel. Run this after the build, whose `npm ci` empties node_modules.
 */
import { existsSync } from 'node:fs';
import { run } from './shell.js';

const GUEST = 'node_modules/.cache/tapkit-guest';

if (!existsSync(GUEST)) {
  if (process.getuid?.() === 0) run('apt-get update -qq');
  const kernel = "$(apt-cache depends linux-image-cloud-amd64 | awk '/Depends/ { print $2; exit }')";
  run(`set -e; rm -rf ${GUEST}.new; mkdir -p ${GUEST}.new; cd ${GUEST}.new
    apt-get download -qq -o APT::Sandbox::User=root busybox-static ${kernel}
    for package in *.deb; do dpkg-deb --extract $package .; rm $package; done
    cd ../../..; mv ${GUEST}.new ${GUEST}`);
}
