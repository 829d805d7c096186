ALTER TABLE `tunnels` ADD `suspended_by` text;--> statement-breakpoint
CREATE INDEX `audit_actor` ON `audit` (`actor_id`);--> statement-breakpoint
CREATE INDEX `audit_owner` ON `audit` (`owner_id`);