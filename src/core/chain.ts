export interface Link<T> {
  previous: T | undefined;
  next: T | undefined;
}

/** A doubly linked list whose items carry their own links, so that joining and leaving allocate nothing. */
export interface Chain<T> {
  first: T | undefined;
  last: T | undefined;
}

export function append<T extends Link<T>>(chain: Chain<T>, item: T): void {
  const last = chain.last;
  item.previous = last;
  if (last === undefined) chain.first = item;
  else last.next = item;
  chain.last = item;
}

export function remove<T extends Link<T>>(chain: Chain<T>, item: T): void {
  const { previous, next } = item;
  if (previous === undefined) chain.first = next;
  else previous.next = next;
  if (next === undefined) chain.last = previous;
  else next.previous = previous;
  item.previous = item.next = undefined;
}

export function toArray<T extends Link<T>>(chain: Chain<T>): T[] {
  const items: T[] = [];
  for (let item = chain.first; item !== undefined; item = item.next) items.push(item);
  return items;
}
