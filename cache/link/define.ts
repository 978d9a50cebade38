const { defineProperty, setPrototypeOf } = Object

/**
 * `Object.defineProperty`, but safe where an old package has added `get` to Object.prototype, which every descriptor
 * would inherit.
 */
export function define (object: object, key: PropertyKey, descriptor: PropertyDescriptor): void {
  defineProperty(object, key, setPrototypeOf(descriptor, null) as PropertyDescriptor)
}
