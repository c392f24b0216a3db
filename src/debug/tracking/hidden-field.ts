/** A value kept on any object. Unlike a symbol it does not show when printed, and it is far quicker than a WeakMap. */
export interface HiddenField<T> {
  get(target: object): T | undefined;
  /** The target must not have it yet. */
  add(target: object, value: T): T;
}

// A constructor that returns its argument lets a subclass put private fields on that object.
const Passthrough = function (target: object): object {
  return target;
} as unknown as new (target: object) => object;

export function hiddenField<T>(): HiddenField<T> {
  return class Field extends Passthrough {
    readonly #value: T;

    constructor(target: object, value: T) {
      super(target);
      this.#value = value;
    }

    static get(target: object): T | undefined {
      return #value in target ? target.#value : undefined;
    }

    static add(target: object, value: T): T {
      return new Field(target, value).#value;
    }
  };
}
