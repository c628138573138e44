import { beforeEach, describe, expect, test, vi } from 'vitest';
import * as kit from '../../src/index.js';
import { OSObject } from '../../src/libkern/public.js';
import { checkForLeaks, own, withCode } from '../libkern/support.js';
import { settle } from './support.js';

const { IOCommandGate, IOInterruptEventSource, IOTimerEventSource, IOWorkLoop } = kit;
checkForLeaks();

let clock: kit.ManualClock;
let loop: kit.IOWorkLoop;
let owner: OSObject;

beforeEach(() => {
  clock = new kit.ManualClock();
  loop = own(IOWorkLoop.workLoop(clock));
  owner = own(new OSObject());
});

function add<S extends kit.IOEventSource>(source: S) {
  expect(loop.addEventSource(own(source))).toBe(kit.kIOReturnSuccess);
  return source;
}

describe('IOWorkLoop', () => {
  test('retains a source once, and shares it with no other loop', () => {
    const gate = add(IOCommandGate.commandGate(owner));
    const other = IOWorkLoop.workLoop();
    expect([loop.addEventSource(gate), other.addEventSource(gate), other.removeEventSource(gate)]).toEqual([
      0,
      kit.kIOReturnBusy,
      kit.kIOReturnBadArgument,
    ]);
    expect([gate.getWorkLoop() === loop, gate.getRetainCount(), owner.getRetainCount()]).toEqual([true, 2, 1]);
    expect([loop.removeEventSource(gate), other.addEventSource(gate)]).toEqual([0, 0]);
    other.release();
    expect([gate.getWorkLoop(), gate.getRetainCount()]).toEqual([null, 1]);
  });

  test('switches its interrupts, or all its sources', () => {
    const sources = [
      add(IOInterruptEventSource.interruptEventSource(owner, null)),
      add(IOCommandGate.commandGate(owner)),
    ];
    const switches = [
      'disableAllInterrupts',
      'disableAllEventSources',
      'enableAllInterrupts',
      'enableAllEventSources',
    ] as const;
    const states = switches.map((method) => {
      loop[method]();
      return sources.map((source) => Number(source.isEnabled())).join('');
    });
    expect(states).toEqual(['01', '00', '10', '11']);
  });

  test('the gate is recursive, and opens after an exception', () => {
    expect(loop.runAction((a, b) => [a, b, loop.runAction(() => loop.inGate(), null), loop.inGate()], 1, 2)).toEqual([
      1,
      2,
      true,
      true,
    ]);
    expect(() => loop.runAction(() => JSON.parse(''), null)).toThrow(SyntaxError);
    expect([loop.inGate(), loop.onThread()]).toEqual([false, true]);
    expect(() => loop.openGate()).toThrow(withCode('ERR_INVALID_STATE'));
  });

  test('a source needs an owner', () => {
    expect(() => IOCommandGate.commandGate(null as never)).toThrow(withCode('ERR_INVALID_ARG_TYPE'));
  });

  test('a new kind of source is called until it has no more work', async () => {
    class Countdown extends kit.IOEventSource {
      left = 3;
      begin = () => this.signalWorkAvailable();
      protected override checkForWork = () => --this.left > 0;
    }
    const source = add(new Countdown());
    source.begin();
    await settle();
    expect(source.left).toBe(0);
  });
});

describe('IOInterruptEventSource', () => {
  function interrupts(action = (_source: kit.IOInterruptEventSource) => {}) {
    const counts: number[] = [];
    const source = IOInterruptEventSource.interruptEventSource(owner, (target, sender, count) => {
      if (target === owner && loop.inGate()) counts.push(count);
      action(sender);
    });
    return { source: add(source), counts };
  }

  test('coalesces interrupts into one later call', async () => {
    const { source, counts } = interrupts();
    for (let count = 0; count < 3; count++) source.interruptOccurred();
    expect(counts).toEqual([]);
    await settle();
    expect(counts).toEqual([3]);
  });

  test('an interrupt from the action calls it again', async () => {
    const { source, counts } = interrupts((sender) => counts.length < 3 && sender.interruptOccurred());
    source.interruptOccurred();
    await settle();
    expect(counts).toEqual([1, 1, 1]);
  });

  test('interrupts wait while it is disabled', async () => {
    const { source, counts } = interrupts();
    source.interruptOccurred();
    source.disable();
    await settle();
    source.interruptOccurred();
    await settle();
    expect(counts).toEqual([]);
    for (const _ of [1, 2]) {
      source.enable();
      await settle();
    }
    expect(counts).toEqual([2]);
  });

  test('interrupts wait while it is on no work loop', async () => {
    const { source, counts } = interrupts();
    source.interruptOccurred();
    loop.removeEventSource(source);
    await settle();
    expect(counts).toEqual([]);
    loop.addEventSource(source);
    await settle();
    expect(counts).toEqual([1]);
  });
});

describe('IOTimerEventSource', () => {
  function timer() {
    const times: number[] = [];
    const source = add(IOTimerEventSource.timerEventSource(owner, () => loop.inGate() && times.push(clock.now())));
    return { source, times };
  }

  test('fires once, at the last timeout set, in any unit', () => {
    const { source, times } = timer();
    for (const set of [
      () => source.setTimeoutMS(5),
      () => source.setTimeoutUS(2000),
      () => source.setTimeout(3e6),
      () => source.setTimeout(0.05, kit.kSecondScale),
    ]) {
      source.setTimeoutMS(1);
      expect(set()).toBe(kit.kIOReturnSuccess);
      clock.advance(100);
    }
    expect(times).toEqual([5, 102, 203, 350]);
  });

  test('can be set again from its action', () => {
    const action = vi.fn((_owner, sender: kit.IOTimerEventSource) => sender.setTimeoutMS(10));
    add(IOTimerEventSource.timerEventSource(owner, action)).setTimeoutMS(10);
    clock.advance(35);
    expect(action).toHaveBeenCalledTimes(3);
  });

  test('refuses a bad interval, and needs an action', () => {
    const { source } = timer();
    for (const interval of [-1, Number.NaN]) expect(source.setTimeoutMS(interval)).toBe(kit.kIOReturnBadArgument);
    source.setAction(null);
    expect([source.getAction(), source.setTimeoutMS(1)]).toEqual([null, kit.kIOReturnNoResources]);
  });

  test('cancelling or removing it leaves no timer on the clock', () => {
    const [first, second] = [timer().source, timer().source];
    for (const source of [first, second]) source.setTimeoutMS(5);
    first.cancelTimeout();
    first.enable();
    loop.removeEventSource(second);
    expect(clock.pendingTimers).toBe(0);
  });

  test('a deadline that passes while it is disabled fires on enable', () => {
    const { source, times } = timer();
    source.setTimeoutMS(5);
    source.disable();
    clock.advance(20);
    source.enable();
    clock.advance(20);
    expect(times).toEqual([20]);
  });

  test('a timeout that is set before it joins a work loop runs from then', () => {
    const { source, times } = timer();
    loop.removeEventSource(source);
    source.setTimeoutMS(5);
    clock.advance(20);
    loop.addEventSource(source);
    clock.advance(20);
    expect(times).toEqual([25]);
  });
});

describe('IOCommandGate', () => {
  const sum = (target: OSObject, a: number, b: number) => (target === owner && loop.inGate() ? a + b : -1);

  test('runs an action at once, in the gate, and returns its result', () => {
    const gate = add(IOCommandGate.commandGate(owner, sum));
    expect([
      gate.runCommand(1, 2),
      gate.runAction(sum, 3, 4),
      gate.attemptCommand(5, 6),
      gate.attemptAction(sum, 7, 8),
    ]).toEqual([3, 7, 11, 15]);
  });

  test('says why it cannot', () => {
    const gate = own(IOCommandGate.commandGate(owner));
    expect([gate.runCommand(), gate.runAction(sum, 1, 2)]).toEqual([kit.kIOReturnBadArgument, kit.kIOReturnNotReady]);
    loop.addEventSource(gate);
    gate.disable();
    expect(gate.runAction(sum, 1, 2)).toBe(kit.kIOReturnNotPermitted);
  });
});
