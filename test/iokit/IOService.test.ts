import { beforeEach, describe, expect, test, vi } from 'vitest';
import * as kit from '../../src/index.js';
import { checkForLeaks, own } from '../libkern/support.js';
import { dismantle, entry, names, service } from './support.js';

const { IOService } = kit;
checkForLeaks(dismantle);

let log: string[];
beforeEach(() => {
  log = [];
});

class Recorder extends IOService {
  /** Runs after the event of that name has been logged. */
  on: Record<string, () => unknown> = {};

  record(event: string) {
    log.push(`${event} ${this.getName()}`);
    this.on[event]?.();
    return true;
  }
  override willTerminate = () => this.record('will');
  override didTerminate = () => this.record('did');
  override stop = () => this.record('stop');
  override setPowerState = (state: number) => Number(!this.record(`set:${state}`));
  override powerStateWillChangeTo = (flags: number, state: number) => Number(!this.record(`before:${state}:${flags}`));
  override powerStateDidChangeTo = (flags: number, state: number) => Number(!this.record(`after:${state}:${flags}`));
}

const recorder = (name: string, provider?: kit.IOService) => service(name, provider, new Recorder()) as Recorder;
const stops = () => log.filter((line) => line.startsWith('stop'));

describe('providers and clients', () => {
  test('the service root is the top of its plane, and stays', () => {
    const root = IOService.getServiceRoot();
    expect([root.getPath(kit.gIOServicePlane), root.getProvider(), root.terminate()]).toEqual([
      'IOService:/',
      null,
      false,
    ]);
    expect(service('a').getPath(kit.gIOServicePlane)).toBe('IOService:/a');
  });

  test('attach and detach link a client to its provider, whose work loop it shares', () => {
    const provider = service('provider');
    const client = service('client', provider);
    expect([client.getProvider() === provider, provider.getClient() === client, client.start(provider)]).not.toContain(
      false,
    );
    expect([...names(own(client.getProviderIterator())), ...names(own(provider.getClientIterator()))]).toEqual([
      'provider',
      'client',
    ]);
    expect(client.getWorkLoop()?.getClock()).toBe(kit.systemClock);
    expect(client.getWorkLoop()).toBe(provider.getWorkLoop());
    client.detach(provider);
    expect([client.getProvider(), provider.getClient(), client.getWorkLoop()]).toEqual([null, null, null]);
  });

  test('one client at a time can open a service', () => {
    const [device, a, b] = ['device', 'a', 'b'].map((name) => service(name));
    expect([device.isOpen(), device.open(a), device.open(b)]).toEqual([false, true, false]);
    device.close(b);
    expect([device.isOpen(), device.isOpen(a), device.isOpen(b)]).toEqual([true, true, false]);
    device.close(a);
    expect(device.open(b)).toBe(true);
  });

  test('seizing asks the holder to close', () => {
    const [device, a, b] = ['device', 'a', 'b'].map((name) => service(name));
    device.open(a);
    expect(device.open(b, kit.kIOServiceSeize)).toBe(false);
    a.message = (type, provider) => {
      if (type === kit.kIOMessageServiceIsRequestingClose) provider.close(a);
      return kit.kIOReturnSuccess;
    };
    expect(device.open(b, kit.kIOServiceSeize)).toBe(true);
  });

  test('messageClients reaches all, and reports failures other than Unsupported', () => {
    const provider = service('provider');
    const [busy, last] = [service('busy', provider), service('last', provider)];
    expect(provider.messageClients(1)).toBe(kit.kIOReturnSuccess);
    busy.message = () => kit.kIOReturnBusy;
    const message = vi.spyOn(last, 'message');
    expect(provider.messageClients(2, 'argument')).toBe(kit.kIOReturnBusy);
    expect(message).toHaveBeenCalledExactlyOnceWith(2, provider, 'argument');
  });

  test('return codes are unsigned and have names', () => {
    expect([kit.kIOReturnError, kit.kIOReturnUnsupported, kit.kIOReturnInvalid]).toEqual([
      0xe00002bc, 0xe00002c7, 0xe0000001,
    ]);
    const named = [0, kit.kIOReturnBusy | 0, 5].map((code) => IOService.getServiceRoot().stringFromReturn(code));
    expect(named).toEqual(['kIOReturnSuccess', 'kIOReturnBusy', '0x00000005']);
  });

  test('user clients are unsupported until a subclass makes one', () => {
    const provider = service('provider');
    expect(provider.newUserClient(null, null, 0)).toEqual({ result: kit.kIOReturnUnsupported, handler: null });
    const client = service('client', provider, new kit.IOUserClient()) as kit.IOUserClient;
    expect([client.initWithTask(null, null, 0), client.getService() === provider, client.clientClose()]).toEqual([
      true,
      true,
      kit.kIOReturnUnsupported,
    ]);
    client.clientClose = () => kit.kIOReturnSuccess;
    expect(client.clientDied()).toBe(kit.kIOReturnSuccess);
  });
});

describe('termination', () => {
  function chain() {
    const a = recorder('a');
    const b = recorder('b', a);
    return [a, b, recorder('c', b)];
  }

  test('warns from the top, then stops, closes and detaches from the bottom', () => {
    const [a, b, c] = chain();
    a.open(b);
    entry('plain').attachToParent(c, kit.gIOServicePlane);
    const message = vi.spyOn(c, 'message');
    a.on.will = () => log.push(`${c.isInactive()}`);
    expect([a.terminate(), a.terminate()]).toEqual([true, false]);
    expect(log.join()).toBe('will a,true,will b,will c,did c,did b,did a,stop c,stop b,stop a');
    expect(message).toHaveBeenCalledExactlyOnceWith(kit.kIOMessageServiceIsTerminated, b, null);
    expect([a.isOpen(), ...[a, b, c].map((item) => item.getRetainCount())]).toEqual([false, 1, 1, 1]);
  });

  test('an inactive service cannot be opened or attached', () => {
    const [dead, live] = [service('dead'), service('live')];
    dead.terminate();
    expect([dead.open(live), live.attach(dead), dead.attach(live), live.isInactive()]).not.toContain(true);
  });

  test('frees the services that only the registry holds', () => {
    const [parent, child] = [new IOService(), new IOService()];
    parent.attach(IOService.getServiceRoot());
    child.attach(parent);
    parent.release();
    child.release();
    parent.terminate();
    expect([parent.getRetainCount(), child.getRetainCount()]).toEqual([0, 0]);
  });

  test('a client lives until its last provider goes', () => {
    const [left, right] = [service('left'), service('right')];
    const client = recorder('client', left);
    client.attach(right);
    left.terminate();
    expect([client.isInactive(), client.getProvider() === right, stops().length]).toEqual([false, true, 1]);
    right.terminate();
    expect([client.isInactive(), stops().length]).toEqual([true, 2]);
  });

  const events = ['will', 'did', 'stop'];
  const cases = events.flatMap((event) =>
    [0, 1, 2].flatMap((first) => [0, 1, 2].map((caller) => ({ event, first, caller }))),
  );
  test.each(cases.filter(({ first, caller }) => caller >= first))(
    'terminating everything from $event of service $caller, begun at $first, stops each once and in order',
    ({ event, first, caller }) => {
      const services = chain();
      services[caller].on[event] = () => services.map((item) => item.terminate());
      services[first].terminate();
      expect(stops()).toEqual(['stop c', 'stop b', 'stop a']);
      expect(services.map((item) => item.getRetainCount())).toEqual([1, 1, 1]);
    },
  );

  test('an unrelated service is terminated at once from a callback', () => {
    const [a, other] = [recorder('a'), recorder('other')];
    a.on.will = () => other.terminate();
    a.terminate();
    expect(stops()).toEqual(['stop other', 'stop a']);
  });

  test('a client that detaches itself hears no more', () => {
    const [a, b, c] = chain();
    c.on.will = () => c.detach(b);
    a.terminate();
    expect(stops()).toEqual(['stop b', 'stop a']);
  });

  test('a callback that throws does not stop the teardown', () => {
    const [a, , c] = chain();
    c.on.stop = () => {
      throw new Error('broken');
    };
    expect(() => a.terminate()).toThrow('broken');
    expect([stops().length, a.getRetainCount(), c.getRetainCount()]).toEqual([3, 1, 1]);
  });
});

describe('power', () => {
  const STATES = [{ capabilityFlags: 0 }, { capabilityFlags: kit.kIOPMDeviceUsable }];

  function powered() {
    const [device, watcher] = [recorder('device'), recorder('watcher')];
    device.PMinit();
    expect(device.registerPowerDriver(device, STATES)).toBe(kit.kIOReturnSuccess);
    expect(device.registerInterestedDriver(watcher)).toBe(0);
    return { device, watcher };
  }

  test('needs PMinit and two states', () => {
    const device = service('device');
    expect([device.registerPowerDriver(device, STATES), device.changePowerStateTo(1)]).toEqual([
      kit.kIOReturnNotReady,
      kit.kIOReturnNotReady,
    ]);
    expect(device.registerInterestedDriver(service('watcher'))).toBe(kit.kIOPMNotPowerManaged);
    device.PMinit();
    expect(device.registerPowerDriver(device, STATES.slice(1))).toBe(kit.kIOReturnBadArgument);
    device.registerPowerDriver(device, STATES);
    expect([device.changePowerStateTo(-1), device.makeUsable(), device.getPowerState()]).toEqual([
      kit.kIOReturnBadArgument,
      0,
      1,
    ]);
  });

  test('notices surround each real change', () => {
    const { device } = powered();
    for (const state of [0, 9, 1]) device.changePowerStateTo(state);
    expect(log).toEqual(['before:1:32768 watcher', 'set:1 device', 'after:1:32768 watcher']);
    expect([device.getPowerState(), device.currentCapability()]).toEqual([1, kit.kIOPMDeviceUsable]);
  });

  test('a request from a notice follows the change in progress', () => {
    const { device, watcher } = powered();
    watcher.on['before:1:32768'] = () => device.changePowerStateTo(0);
    device.changePowerStateTo(1);
    expect(log.map((line) => line.match(/\w+:\d/)?.[0]).join()).toBe('before:1,set:1,after:1,before:0,set:0,after:0');
  });

  test('a driver that deregisters or terminates hears nothing, and is released', () => {
    const { device, watcher } = powered();
    const dead = service('dead');
    device.registerInterestedDriver(dead);
    dead.terminate();
    expect([0, 1].map(() => device.deRegisterInterestedDriver(watcher))).toEqual([0, kit.kIOReturnNotFound]);
    device.makeUsable();
    expect([log, dead.getRetainCount()]).toEqual([['set:1 device'], 1]);
  });

  test('termination stops power management, and lets go of the interested drivers', () => {
    const { device, watcher } = powered();
    const references = watcher.getRetainCount();
    device.makeUsable();
    device.terminate();
    expect([device.getPowerState(), watcher.getRetainCount()]).toEqual([0, references - 1]);
    expect(device.makeUsable()).toBe(kit.kIOReturnNotReady);
  });

  test('PMstop in the middle of a change ends it', () => {
    const { device, watcher } = powered();
    watcher.on['before:1:32768'] = () => device.PMstop();
    device.makeUsable();
    expect([log.length, device.getPowerState(), watcher.getRetainCount()]).toEqual([1, 0, 2]);
  });
});
