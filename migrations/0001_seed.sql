INSERT INTO `users` (`id`, `name`, `role`, `created_at`) VALUES ('usr_admin', 'admin', 'admin', unixepoch() * 1000);
--> statement-breakpoint
INSERT INTO `settings` (`key`, `value`) VALUES ('operator', '{}');
