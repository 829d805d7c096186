ALTER TABLE `tunnels` ADD `site` text;--> statement-breakpoint
ALTER TABLE `tunnels` ADD `redirect` text;