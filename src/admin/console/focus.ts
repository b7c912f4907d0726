/** Keeps the keyboard's place on a page whose parts come and go. */

import type { RefObject } from "preact";
import { useEffect, useRef } from "preact/hooks";

/** Moves the focus to something that is not a control, such as a card, without putting it in the order of Tab. */
export function focusOn(element: HTMLElement, options?: FocusOptions): void {
  element.tabIndex = -1;
  element.focus(options);
}

/** For a card that opens below a list, which on a phone is off the screen. It is shown once it has its content. */
export function useReveal(isReady: boolean): RefObject<HTMLElement | null> {
  const card = useRef<HTMLElement>(null);
  useEffect(() => {
    if (!isReady) return;
    focusOn(card.current!, { preventScroll: true });
    card.current!.scrollIntoView({ block: "nearest" });
  }, [isReady]);
  return card;
}

/** When the focused element is removed, as a row is by its own Disconnect, the focus goes to the card that held it. */
export function rescueLostFocus(): void {
  let focused: Element | undefined;
  let holders: (HTMLElement | null)[] = [];
  addEventListener("focusin", ({ target }) => {
    focused = target as Element;
    holders = [focused.closest<HTMLElement>(".card"), document.querySelector("main")];
  });
  new MutationObserver(() => {
    if (focused === undefined || focused.isConnected || document.activeElement !== document.body) return;
    const holder = holders.find((holder) => holder?.isConnected);
    if (holder) focusOn(holder, { preventScroll: true });
  }).observe(document.body, { childList: true, subtree: true });
}
