/** Up to here, a search of an array is quicker than a Map. */
const MAX_SEARCHED = 48;

export const FIRST_VISIT = -1;

/** The objects of one value that have been written, and where. */
export class Visits {
  private readonly objects: (object | undefined)[] = [];
  private readonly offsets: number[] = [];
  private count = 0;
  private rest: Map<object, number> | undefined = undefined;

  /** Returns the offset of the object's first visit. If this is the first, it notes `offset`. */
  visit(object: object, offset: number): number {
    const { objects, count } = this;
    if (this.rest !== undefined) {
      const first = this.rest.get(object);
      if (first !== undefined) return first;
      this.rest.set(object, offset);
      return FIRST_VISIT;
    }
    for (let i = 0; i < count; i++) if (objects[i] === object) return this.offsets[i];
    objects[count] = object;
    this.offsets[count] = offset;
    if (++this.count === MAX_SEARCHED) {
      this.rest = new Map();
      for (let i = 0; i < MAX_SEARCHED; i++) this.rest.set(objects[i]!, this.offsets[i]);
    }
    return FIRST_VISIT;
  }

  clear(): void {
    while (this.count > 0) this.objects[--this.count] = undefined;
    this.rest = undefined;
  }
}
