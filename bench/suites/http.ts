/** wrk against Node's `http` server, on the stack and on the kernel's loopback. */
import { CONGESTION_CONTROL, configure, FAR, type Figures, firstOutput, inLab, OUT } from '../lab.js';

export const HTTP_SERVERS = [
  { id: 'tapkit', name: 'On the stack', address: FAR },
  { id: 'kernel', name: "On the kernel's loopback", address: '127.0.0.1' },
];

export function measureHttp({ address }: { address: string }, seconds: number): Promise<Figures> {
  return inLab(async (lab) => {
    const host = await lab.host();
    await firstOutput(
      host.start([process.execPath, `${OUT}/programs/http-server.js`, address === FAR ? 'stack' : 'kernel']),
    );
    if (address === FAR) await configure(host, 'tap0', 'near');
    else await host.sh(`ip route change local ${address} dev lo table local congctl ${CONGESTION_CONTROL}`);
    // Linux reuses ports in TIME-WAIT on its loopback alone, so wrk would run out of them on any other device.
    await host.sh("sysctl -qw net.ipv4.tcp_tw_reuse=1 net.ipv4.ip_local_port_range='1024 65535'");
    const wrk = async (...flags: string[]) => {
      const run = (time: number) => host.run(['wrk', '-t1', '-c50', `-d${time}s`, ...flags, `http://${address}/`]);
      await run(2);
      const report = await run(seconds);
      if (/errors|Non-2xx/.test(report)) throw new Error(`wrk met errors:\n${report}`);
      return Number(/Requests\/sec: +([\d.]+)/.exec(report)?.[1]);
    };
    return { keepAlive: await wrk(), connectionEach: await wrk('-H', 'Connection: close') };
  });
}
