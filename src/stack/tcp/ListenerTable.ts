import type { Arrival } from '../transport.js';
import { type Binding, covers, type Listener } from './Listener.js';

/** The stack's listeners, indexed by port. */
export class ListenerTable {
  size = 0;
  private readonly ports = new Map<number, Listener[]>();

  /**
   * Finds the listener for a segment. A listener on the exact port wins over one on any port. On the same port, a
   * listener for the stack's own addresses wins over one for any address.
   */
  find(arrival: Arrival, port: number): Listener | null {
    return this.findOnPort(arrival, port) ?? this.findOnPort(arrival, 0);
  }

  has(listener: Listener): boolean {
    return this.ports.get(listener.binding.port)?.includes(listener) ?? false;
  }

  /** Whether an existing listener would match some segment exactly as well as `wanted`. */
  conflicts(wanted: Binding): boolean {
    return (this.ports.get(wanted.port) ?? []).some(
      ({ binding }) =>
        binding.foreign === wanted.foreign &&
        (covers(binding, wanted.address) || covers(wanted, binding.address)) &&
        (binding.interfaceIndex === wanted.interfaceIndex || !binding.interfaceIndex || !wanted.interfaceIndex),
    );
  }

  usesPort(port: number): boolean {
    return this.ports.has(port);
  }

  add(listener: Listener): void {
    const { port, foreign } = listener.binding;
    const others = this.ports.get(port) ?? [];
    this.ports.set(port, foreign ? [...others, listener] : [listener, ...others]);
    this.size++;
  }

  remove(listener: Listener): void {
    const { port } = listener.binding;
    const others = (this.ports.get(port) ?? []).filter((other) => other !== listener);
    if (others.length > 0) this.ports.set(port, others);
    else this.ports.delete(port);
    this.size--;
  }

  private findOnPort(arrival: Arrival, port: number): Listener | null {
    const listeners = this.ports.get(port);
    for (let i = 0; listeners !== undefined && i < listeners.length; i++) {
      const { binding } = listeners[i];
      if (arrival.scope === 'foreign' && !binding.foreign) continue;
      if (binding.interfaceIndex !== 0 && binding.interfaceIndex !== arrival.interfaceIndex) continue;
      if (covers(binding, arrival.destination)) return listeners[i];
    }
    return null;
  }
}
