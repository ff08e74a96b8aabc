export interface ListNode<T> {
  previous: T | undefined;
  next: T | undefined;
}

/** A doubly linked list whose items carry their own links, so that joining and leaving allocate nothing. */
export interface LinkedList<T> {
  first: T | undefined;
  last: T | undefined;
}

export function append<T extends ListNode<T>>(list: LinkedList<T>, item: T): void {
  const last = list.last;
  item.previous = last;
  if (last === undefined) list.first = item;
  else last.next = item;
  list.last = item;
}

export function remove<T extends ListNode<T>>(list: LinkedList<T>, item: T): void {
  const { previous, next } = item;
  if (previous === undefined) list.first = next;
  else previous.next = next;
  if (next === undefined) list.last = previous;
  else next.previous = previous;
  item.previous = item.next = undefined;
}

export function toArray<T extends ListNode<T>>(list: LinkedList<T>): T[] {
  const items: T[] = [];
  for (let item = list.first; item !== undefined; item = item.next) items.push(item);
  return items;
}
