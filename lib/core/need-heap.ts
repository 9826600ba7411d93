interface Entry<Item> {
  readonly item: Item;
  /** Counts up as items are added. */
  readonly order: number;
  /** The item's `need` when it was last placed. */
  need: number;
  index: number;
}

/** A binary heap that finds the calls which a count of bytes is enough for, without looking at the others. */
export class NeedHeap<Item extends { readonly need: number }> {
  readonly #heap: Entry<Item>[] = [];
  readonly #entries = new Map<Item, Entry<Item>>();
  #added = 0;

  get isEmpty(): boolean {
    return this.#heap.length === 0;
  }

  /** The smallest need. The heap must not be empty. */
  get least(): number {
    return this.#heap[0]!.need;
  }

  add(item: Item): void {
    const entry = { item, order: this.#added++, need: item.need, index: this.#heap.length };
    this.#entries.set(item, entry);
    this.#place(entry, entry.index);
  }

  /** To be called when an item's `need` may have changed. */
  update(item: Item): void {
    const entry = this.#entries.get(item)!;
    entry.need = item.need;
    this.#place(entry, entry.index);
  }

  delete(item: Item): void {
    const entry = this.#entries.get(item)!;
    this.#entries.delete(item);
    const last = this.#heap.pop()!;
    if (last !== entry) this.#place(last, entry.index);
  }

  /** The items that need at most `count`, in the order they were added. */
  upTo(count: number): Item[] {
    const found: Entry<Item>[] = [];
    const visit = (index: number): void => {
      const entry = this.#heap[index];
      if (entry === undefined || entry.need > count) return;
      found.push(entry);
      visit(2 * index + 1);
      visit(2 * index + 2);
    };
    visit(0);
    return found.sort((a, b) => a.order - b.order).map(({ item }) => item);
  }

  /** Puts an entry where it belongs, given a free slot at `index`. */
  #place(entry: Entry<Item>, index: number): void {
    const heap = this.#heap;
    const swapWith = (other: Entry<Item>): void => {
      heap[index] = other;
      [other.index, index] = [index, other.index];
    };
    while (index > 0 && heap[(index - 1) >> 1]!.need > entry.need) swapWith(heap[(index - 1) >> 1]!);
    for (;;) {
      const left = heap[2 * index + 1];
      const right = heap[2 * index + 2];
      const child = right !== undefined && right.need < left!.need ? right : left;
      if (child === undefined || child.need >= entry.need) break;
      swapWith(child);
    }
    heap[index] = entry;
    entry.index = index;
  }
}
