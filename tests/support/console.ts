import type { Page } from "playwright-core";
import { ADMIN_PASSWORD } from "./server.ts";

export const press = (page: Page, name: string) => page.getByRole("button", { name, exact: true }).last().click();
export const follow = (page: Page, name: string | RegExp, within = "main") =>
  page.locator(within).getByRole("link", { name, exact: true }).first().click();
export const sees = (page: Page, text: string | RegExp, within = "main") =>
  page.locator(within).getByText(text).first().waitFor();

export async function logIn(page: Page, password = ADMIN_PASSWORD) {
  await page.getByLabel("Name").fill("admin");
  await page.getByLabel("Password").fill(password);
  await press(page, "Log in");
}
