-- A login's access to a tunnel ends in the same batch as whatever it rested on.
CREATE TRIGGER visit_ended AFTER DELETE ON visits BEGIN
  UPDATE tunnels SET policy_version = policy_version + 1 WHERE id = OLD.tunnel_id;
END;
--> statement-breakpoint
CREATE TRIGGER user_changed AFTER UPDATE ON users
WHEN NEW.disabled_at IS NOT NULL OR NEW.email IS NOT OLD.email BEGIN
  DELETE FROM visits WHERE session_id IN (SELECT id FROM sessions WHERE user_id = NEW.id);
  DELETE FROM sessions WHERE user_id = NEW.id AND NEW.disabled_at IS NOT NULL;
END;
--> statement-breakpoint
CREATE TRIGGER member_left AFTER DELETE ON members BEGIN
  DELETE FROM visits WHERE session_id IN (SELECT id FROM sessions WHERE user_id = OLD.user_id);
END;
--> statement-breakpoint
CREATE TRIGGER token_revoked AFTER DELETE ON tokens BEGIN
  DELETE FROM sessions WHERE user_id = OLD.user_id AND parent_hash = OLD.hash;
END;
--> statement-breakpoint
CREATE TRIGGER token_rotated AFTER UPDATE OF hash ON tokens BEGIN
  DELETE FROM sessions WHERE user_id = OLD.user_id AND parent_hash = OLD.hash;
END;
