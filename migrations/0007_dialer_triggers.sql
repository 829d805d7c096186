-- A token's access to a private tunnel ends in the same batch as whatever it rested on.
CREATE TRIGGER dialer_ended AFTER DELETE ON dialers BEGIN
  UPDATE tunnels SET policy_version = policy_version + 1 WHERE id = OLD.tunnel_id;
END;
--> statement-breakpoint
CREATE TRIGGER dialer_user_changed AFTER UPDATE ON users
WHEN NEW.disabled_at IS NOT NULL OR NEW.role = 'visitor' BEGIN
  DELETE FROM dialers WHERE user_id = NEW.id;
END;
--> statement-breakpoint
CREATE TRIGGER dialer_member_left AFTER DELETE ON members BEGIN
  DELETE FROM dialers WHERE user_id = OLD.user_id AND grant_id IS NULL
    AND tunnel_id IN (SELECT id FROM tunnels WHERE owner_id = OLD.team_id);
END;
--> statement-breakpoint
CREATE TRIGGER dialer_token_rotated AFTER UPDATE OF hash ON tokens BEGIN
  DELETE FROM dialers WHERE token_id = OLD.id;
END;
--> statement-breakpoint
CREATE TRIGGER dialer_worker_stopped AFTER UPDATE OF suspended_by, expires_at ON tunnels
WHEN NEW.suspended_by IS NOT NULL OR NEW.expires_at IS NOT NULL BEGIN
  DELETE FROM dialers WHERE token_id IN (SELECT id FROM tokens WHERE tunnel_id = NEW.id);
END;
