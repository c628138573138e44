import { describe, expect, test, vi } from 'vitest';
import * as kit from '../../src/index.js';
import { OSDictionary, type OSObject } from '../../src/libkern/public.js';
import { array, checkForLeaks, number, own, string, strings } from '../libkern/support.js';
import { dismantle, names, service } from './support.js';

const { gIOCatalogue, IOService } = kit;
const notifiers: kit.IONotifier[] = [];
const drivers: kit.IODriverClass[] = [];

checkForLeaks(() => {
  for (const notifier of notifiers.splice(0)) notifier.remove();
  for (const driver of drivers.splice(0)) gIOCatalogue.removeDriver(driver);
  dismantle();
});

class Nub extends IOService {}
class FancyNub extends Nub {}

function publish(name: string, provider?: kit.IOService, nub = new Nub()) {
  service(name, provider, nub).registerService();
  return nub;
}

const table = (key: string, value: OSObject) => own(OSDictionary.withObjects([value], [key]));
const find = (matching: OSDictionary) => names(own(IOService.getMatchingServices(matching))).join();
const nubs = () => own(IOService.serviceMatching('Nub'));

describe('matching dictionaries', () => {
  test('only registered, attached and active services are found, subclasses included', () => {
    service('unregistered', undefined, new Nub());
    publish('terminated').terminate();
    publish('detached').detach(IOService.getServiceRoot());
    publish('other', undefined, new IOService());
    const first = publish('a');
    publish('b', undefined, new FancyNub());
    expect(find(nubs())).toBe('a,b');
    expect(own(IOService.copyMatchingService(nubs()))).toBe(first);
    expect(
      IOService.copyMatchingService(own(IOService.nameMatching('c', IOService.serviceMatching('Nub')))),
    ).toBeNull();
  });

  test.each<[string, () => OSDictionary]>([
    ['name', () => own(IOService.nameMatching('b'))],
    ['one of several names', () => table(kit.kIONameMatchKey, array(...strings('x', 'b')))],
    ['property', () => own(IOService.propertyMatching('unit', number(1)))],
    [
      'one of several properties',
      () => table(kit.kIOPropertyMatchKey, array(table('unit', number(9)), table('unit', number(1)))),
    ],
    ['location', () => table(kit.kIOLocationMatchKey, string('7'))],
    ['path', () => table(kit.kIOPathMatchKey, string('IOService:/a/middle/b'))],
    ['ancestor', () => table(kit.kIOParentMatchKey, own(IOService.nameMatching('a')))],
    ['BSD name', () => table(kit.kIOBSDNameKey, string('en1'))],
    ["the family's own key", () => table('Colour', string('red'))],
  ])('by %s', (_, matching) => {
    const a = publish('a');
    a.matchPropertyTable = (wanted) => wanted.getObject('Colour') === null;
    const b = publish('b', service('middle', a));
    b.setLocation('7');
    b.setProperty('unit', 1, 8);
    b.setProperty(kit.kIOBSDNameKey, 'en1');
    expect(find(matching())).toBe('b');
  });
});

describe('notifications', () => {
  function listen(type: kit.IONotificationType, log: string[], label = '', priority = 0) {
    const handler = (target: string[], refCon: string, nub: kit.IOService) => target.push(refCon + nub.getName());
    const notifier = IOService.addMatchingNotification(type, nubs(), handler, log, label, priority);
    notifiers.push(notifier);
    return notifier;
  }

  test.each([
    [kit.gIOPublishNotification, 'old,new,new'],
    [kit.gIOFirstPublishNotification, 'old,new'],
    [kit.gIOMatchedNotification, 'old,new,new'],
    [kit.gIOFirstMatchNotification, 'old,new'],
    [kit.gIOTerminatedNotification, 'old'],
  ] as const)('%s reports %s', (type, expected) => {
    const log: string[] = [];
    const old = publish('old');
    listen(type, log);
    publish('new').registerService();
    publish('other', undefined, new IOService()).terminate();
    old.terminate();
    expect(log.join()).toBe(expected);
  });

  test('go by priority, pause while disabled and end with remove', () => {
    const log: string[] = [];
    const low = listen(kit.gIOPublishNotification, log, 'low ');
    const high = listen(kit.gIOPublishNotification, log, 'high ', 1);
    publish('a');
    const was = low.disable();
    publish('b');
    low.enable(was);
    high.remove();
    publish('c');
    expect(log).toEqual(['high a', 'low a', 'high b', 'low c']);
  });

  test('a handler may remove its notifier and terminate the service', () => {
    const log: string[] = [];
    IOService.addMatchingNotification(kit.gIOPublishNotification, nubs(), (_target, _refCon, nub, notifier) => {
      notifier.remove();
      nub.terminate();
    });
    listen(kit.gIOMatchedNotification, log);
    publish('a');
    publish('b');
    expect(log).toEqual(['b']);
  });

  test('a handler that throws at once leaves no notifier behind', () => {
    publish('a');
    const handler = vi.fn(() => {
      throw new Error('broken');
    });
    expect(() => IOService.addMatchingNotification(kit.gIOPublishNotification, nubs(), handler)).toThrow('broken');
    publish('b');
    expect(handler).toHaveBeenCalledOnce();
  });
});

describe('drivers', () => {
  function addDriver(name: string, score: number, behaviour: Partial<kit.IOService> = {}, category?: string) {
    class Driver extends IOService {
      constructor() {
        super();
        Object.assign(this, behaviour);
      }
    }
    const personality = nubs();
    personality.setObject('IOName', string(name));
    personality.setObject(kit.kIOProbeScoreKey, number(score));
    if (category) personality.setObject(kit.kIOMatchCategoryKey, string(category));
    drivers.push(Driver);
    expect(gIOCatalogue.addDriver(Driver, personality)).toBe(true);
    return Driver;
  }

  const clientsOf = (nub: kit.IOService) => names(own(nub.getClientIterator()));

  test('the highest score that starts wins, and goes with its nub', () => {
    const unused = vi.fn(() => true);
    addDriver('negative', -1, { start: unused });
    addDriver('declines', 90, { probe: () => null });
    addDriver('no init', 80, { init: () => false });
    addDriver('no start', 70, { start: () => false });
    addDriver('winner', 10);
    const nub = publish('nub');
    nub.registerService();
    const driver = nub.getClient();
    expect([driver?.getName(), driver?.getRetainCount(), String(driver?.getProperty(kit.kIOClassKey))]).toEqual([
      'winner',
      1,
      'Driver',
    ]);
    expect(unused).not.toHaveBeenCalled();
    nub.terminate();
    expect(driver?.getRetainCount()).toBe(0);
  });

  test('probe runs attached, and may raise the score', () => {
    addDriver('plain', 10);
    addDriver('keen', 5, {
      probe(this: kit.IOService, provider, score) {
        return this.getProvider() === provider ? { service: this, score: score + 6 } : null;
      },
    });
    expect(clientsOf(publish('nub'))).toEqual(['keen']);
  });

  test('each category gets one driver, also on a nub that was there first', () => {
    const nub = publish('nub');
    addDriver('first', 1);
    addDriver('late', 2);
    addDriver('monitor', 0, {}, 'Monitor');
    expect(clientsOf(nub)).toEqual(['first', 'monitor']);
  });

  test('a removed driver keeps running but is not started again', () => {
    const driver = addDriver('driver', 0);
    const before = publish('before');
    expect([gIOCatalogue.removeDriver(driver), gIOCatalogue.removeDriver(driver)]).toEqual([true, false]);
    expect([clientsOf(before), clientsOf(publish('after'))]).toEqual([['driver'], []]);
    expect(gIOCatalogue.addDriver(driver, own(IOService.nameMatching('no class')))).toBe(false);
  });

  test.each<[string, (nub: kit.IOService) => unknown]>([
    ['terminates its nub', (nub) => nub.terminate()],
    ['registers its nub again', (nub) => nub.registerService()],
  ])('a start that %s and fails leaves nothing', (_, action) => {
    addDriver('driver', 0, {
      start(nub) {
        action(nub);
        return false;
      },
    });
    expect(clientsOf(publish('nub'))).toEqual([]);
  });

  test('a start that throws leaves nothing', () => {
    addDriver('other', 0);
    addDriver('driver', 1, {
      start() {
        throw new Error('broken');
      },
    });
    const nub = service('nub', undefined, new Nub());
    expect(() => nub.registerService()).toThrow('broken');
    expect(clientsOf(nub)).toEqual([]);
  });
});
